"""Compare the triggers of pycbc_inspiral with what its injections should give."""

import argparse

from ..flags import common as flags
from ..flags import inputs
from ..flags import search as search_flags
from ..flags.shell import Arguments, Parser, execute


def parser() -> Parser:
    """Return the command's parser."""
    command = Parser("pycbc_chi2acc audit", __doc__)
    group = command.add_argument_group("the search's files")
    add, outputs = group.add_argument, "of pycbc_inspiral, or merged; of any detectors"
    add("--trigger-file", required=True, nargs="+", metavar="FILE", help=outputs)
    add("--injection-file", required=True, metavar="FILE", help="its injections")
    add("--window", type=float, default=1.0, metavar="S", help="from injection to trigger (1)")
    add("--found-file", metavar="FILE", help="of pycbc_coinc_hdfinjfind, with --forecast-file")
    add("--forecast-file", metavar="FILE", help="the forecast of the same injections")
    search_flags.add_injecting(group)
    flags.add_models(command, signal="", template="the ini's, or the bank's")
    flags.add_bank(command)
    search_flags.add_noises(command)
    search_flags.add_settings(command)
    flags.add_standards(command, snr=False)
    flags.add_running(command)
    return command


def main(args: Arguments = None) -> int:
    """Run the command, and return its exit status."""
    return execute(parser(), args, _run)


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that are to be audited."""
    from ..pipeline.trigger_files import detectors_in, file_of

    return detectors_in([file_of("triggers", path) for path in options.trigger_file], options.ifo)


def _run(options: argparse.Namespace) -> int:
    from ..studies.audit.study import audit

    ifos = ifos_of(options)
    table = audit(
        options.trigger_file,
        options.injection_file,
        options.bank_file,
        search_flags.searches(options, ifos),
        template=inputs.models(options)[1],
        ifo=options.ifo,
        window=options.window,
        found_file=options.found_file,
        forecast=options.forecast_file,
        **search_flags.injecting(options, ifos[0]),
        **inputs.running(options),
    )
    return inputs.conclude(options, table)
