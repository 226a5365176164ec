"""How a forecast or a background treats each option of the jobs that follow ``pycbc_inspiral``.

A test checks these lists against the parsers of PyCBC's programs.
"""

from .options import RANKING, SIGNIFICANCE, network_options

#: Options that are reproduced, by the keyword of `Network` with the same name.
OF_RANKING = [each.key for each in network_options(RANKING) if each.in_ini]
OF_SIGNIFICANCE = [each.key for each in network_options(SIGNIFICANCE) if each.in_ini]
#: Options that are not reproduced. A `Notice` names each, with its effect.
NOTICED = {
    "veto-files": "removes vetoed times",
    "gating-veto-windows": "removes the times around gates",
    "cluster-stat": "chooses among a time's events by another value than the statistic",
}
#: Options that give such a `Notice` only in ``[sngls]``. A zero-lag coincidence is never decimated.
NOTICED_OF_SINGLES = {"loudest-keep-values": "drops some of a single detector's quiet events"}
#: Options that change neither a signal's event nor the rate of noise events, by the reason.
HARMLESS = {
    "which slides are made and kept": """timeslide-interval loudest-keep-values pivot-ifo
        fixed-ifo""",
    "clustering, which keeps the loudest event": "cluster-window",
    "what is left out of a real background, which its file then shows": """veto-window
        censor-ifar-threshold max-hierarchical-removal hierarchical-removal-window
        hierarchical-removal-against hierarchical-removal-ifar-thresh
        hierarchical-removal-ifar-threshold ranking-statistic-threshold
        additional-event-times""",
    "read by no statistic": "use-maxalpha",
    "details of an option in NOTICED": "segment-name",
    "files that the workflow gives, or that are written": """trigger-files template-bank ifos
        coinc-files sngls-files statmap-files background-files zero-lag-coincs
        full-data-background output-file output-coinc-types""",
    "how the job runs": """help version verbose template-fraction-range randomize-template-order
        batch-singles nprocesses stage-input stage-input-dir""",
}
OPTIONS = (*OF_RANKING, *OF_SIGNIFICANCE, *NOTICED, *" ".join(HARMLESS.values()).split())

#: Options of ``pycbc_inspiral`` that change no single trigger, but do change a whole search.
NOTICED_OF_INSPIRAL = {
    "keep-loudest-interval": "drops all but the loudest triggers of a stretch of time",
    "injection-filter-rejector-match-threshold": "skips templates that match no injection",
    "gating-file": "is applied to strain with glitches, but to no signal",
    "autogating-threshold": "is applied to strain with glitches, but to no signal",
}
