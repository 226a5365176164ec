"""The ranking jobs of PyCBC's offline workflow, as ``pycbc.workflow`` plans them, run here.

Each job's options, and the order of its files, come from PyCBC's own planning.
"""

import os
import sysconfig
from contextlib import chdir
from itertools import combinations
from pathlib import Path

import h5py
import numpy as np
import pipeline
from igwn_segments import segment
from pycbc import workflow as wf
from pycbc.inject import InjectionSet

_PROGRAMS = {
    "coinc": "coinc_findtrigs",
    "sngls": "sngls_findtrigs",
    "statmap": "coinc_statmap",
    "statmap_inj": "coinc_statmap_inj",
    "sngls_statmap": "sngls_statmap",
    "sngls_statmap_inj": "sngls_statmap_inj",
    "exclude_zerolag": "exclude_zerolag",
    "combine_statmap": "add_statmap",
}
#: The sections of a search like O4's. Its statistic files are to be filled in.
SECTIONS = """
[workflow]
file-retention-level = all_files
[workflow-coincidence]
parallelization-factor = 1
[workflow-singles]
analyze =
[coinc&sngls]
ranking-statistic = exp_fit
sngl-ranking = newsnr_sgveto
statistic-features = phasetd sensitive_volume normalize_fit_rate
statistic-files = {files}
[coinc]
coinc-threshold = 0.002
[coinc-full_data]
timeslide-interval = {interval}
[coinc-h1l1]
statistic-keywords = reference_ifos:H1
[coinc-h1v1&coinc-l1v1]
statistic-keywords = statistic_correction:-0.4 reference_ifos:H1
[coinc-3det]
statistic-keywords = statistic_correction:2.9 reference_ifos:H1
[coinc-l1v1]
trigger-cuts = snr:4.5:lower
[sngls]
trigger-cuts = newsnr:{single_cut}:lower traditional_chisq:10:upper sigma_multiple:10:upper
statistic-keywords = statistic_correction:-5 reference_ifos:H1
[statmap&sngls_statmap]
max-hierarchical-removal = 0
[statmap&statmap_inj&sngls_statmap&sngls_statmap_inj&combine_statmap]
cluster-window = 4
[sngls_statmap&sngls_statmap_inj&combine_statmap&exclude_zerolag-1det]
far-calculation-method = H1:trigger_fit L1:trigger_fit V1:trigger_fit
fit-function = H1:exponential L1:exponential V1:exponential
fit-threshold = H1:{fit} L1:{fit} V1:{fit}
[exclude_zerolag]
"""
_EXECUTABLES = "[executables]\n" + "".join(
    f"{name} = pycbc_{program}\n" for name, program in _PROGRAMS.items()
)
_SPAN = segment(pipeline.START, pipeline.START + 10_000)


def write_ini(path: Path, ifos: list[str], inspiral: dict, **blanks: object) -> None:
    pipeline.write_ini(path, ifos, inspiral, {})
    path.write_text(
        path.read_text().replace("[coinc]\n", "") + SECTIONS.format(**blanks) + _EXECUTABLES
    )


class Workflow:
    """It runs each job as soon as that is planned."""

    def __init__(self, folder: Path, ini: Path, ifos: list[str]) -> None:
        # The jobs run in other folders, so the files that the ini names need their whole paths.
        self.cp, self.ifos = wf.WorkflowConfigParser([str(ini)]), ifos
        for name, program in self.cp.items("executables"):
            self.cp.set("executables", name, str(Path(sysconfig.get_path("scripts"), program)))
        for section in "coinc", "sngls":
            files = self.cp.get(section, "statistic-files").split()
            self.cp.set(section, "statistic-files", " ".join(map(os.path.abspath, files)))
        self._bank = self._file(folder / "bank.hdf", ifos)
        sizes = range(len(ifos), 0, -1)
        self._combinations = [some for size in sizes for some in combinations(ifos, size)]
        #: The statmap file of each combination, and the combined one.
        self.backgrounds: dict[str, wf.File] = {}
        self.combined: Path

    def add_node(self, node: wf.Node) -> None:
        # Node.get_command_line would do this, but fails with the Pegasus of PyCBC 2.11.
        words = [self.cp.get("executables", node.executable.name)]
        for each in *node._raw_options, *node._options:
            is_file = isinstance(each, wf.File)
            words += [each.storage_path or each.name] if is_file else each.split()
        pipeline.run_forked(words)

    @staticmethod
    def _file(path: Path, ifos: list[str]) -> wf.File:
        return wf.File(ifos, "INPUT", _SPAN, file_url=path.as_uri())

    def _inputs(self, triggers: Path, some: tuple[str, ...]) -> tuple:
        files = wf.FileList(self._file(triggers / f"{i}-merged.hdf", [i]) for i in self.ifos)
        return self, self._bank, wf.select_files_by_ifo_combination(some, files), wf.FileList()

    def make_background(self, triggers: Path) -> None:
        """Rank a run without injections."""
        found, out = {}, str(triggers)
        with chdir(triggers):
            for some in self._combinations:
                inputs = *self._inputs(triggers, some), None, None, out
                tags = ["full_data", f"{len(some)}det"]
                if len(some) == 1:
                    found["".join(some)] = wf.setup_sngls(*inputs, tags=tags)
                else:
                    found["".join(some)] = wf.setup_interval_coinc(*inputs, *some[:2], tags=tags)
            for name, own in found.items():
                others = wf.FileList(each for each in found.values() if each is not own)
                tags = ["full_data", f"{len(name) // 2}det"]
                self.backgrounds[name] = wf.setup_exclude_zerolag(
                    self, own, others, out, name, tags
                )
            all_of_them = wf.FileList(self.backgrounds.values())
            combined = wf.setup_combine_statmap(self, all_of_them, [], out, ["full_data"])
        self.combined = Path(combined.storage_path)

    def rank_injections(self, triggers: Path) -> Path:
        """Return the combined statmap file of an injection run."""
        found, out = wf.FileList(), str(triggers)
        with chdir(triggers):
            for some in self._combinations:
                background = self.backgrounds["".join(some)]
                inputs = *self._inputs(triggers, some), background, None, "none", out
                tags = ["injections", f"{len(some)}det"]
                if len(some) == 1:
                    found.append(wf.setup_sngls_inj(*inputs, tags=tags))
                else:
                    found.append(wf.setup_interval_coinc_inj(*inputs, *some[:2], tags=tags))
            backgrounds = wf.FileList(self.backgrounds.values())
            combined = wf.setup_combine_statmap(self, found, backgrounds, out, ["injections"])
        return Path(combined.storage_path)


def events(folder: Path, statmap: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the statistic of each injection's event, or NaN, and its inverse false-alarm rate."""
    times = InjectionSet(str(folder / "injections.hdf")).table.tc
    stats, ifars = np.full(len(times), np.nan), np.zeros(len(times))
    with h5py.File(statmap) as file:
        found = file["foreground"]
        whens = np.max([found[f"{ifo}/time"][:] for ifo in file.attrs["ifos"].split()], axis=0)
        for stat, ifar, when in zip(found["stat"][:], found["ifar_exc"][:], whens, strict=True):
            row = np.argmin(abs(times - when))
            if abs(times[row] - when) < 1 and not stats[row] > stat:
                stats[row], ifars[row] = stat, ifar
    return stats, ifars
