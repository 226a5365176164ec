"""A search's false-alarm rate against its statistic, from simulated noise and real glitches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ...base import limits
from ...base.errors import InputError, positive
from ...batch.runner import RunOptions, computed_apart, run, spreading
from ...batch.study import Record, Study
from ...batch.table import as_result, packed, unpacked
from ...io.files import FilePath
from ...io.tables import Points
from ...noise.batches import LOUDEST, Arrays, Batches, all_events, gathered, glitch_batches
from ...noise.glitches import Glitches
from ...noise.rates import rate_table
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...noise.statistic_files import StatisticFiles
from ...pipeline.consistency import search_of
from ...pipeline.network import Network
from ...pipeline.pipeline import Pipeline, pipeline_of
from ...pipeline.simulation import SimulatedSearch
from ...waveforms.model import Model
from ...waveforms.waveform import WaveformLike

_MOST_EFFORT = 1000
#: A result lists so many glitches of each detector, the highest ranked.
_LISTED_GLITCHES = 1000


def background(
    bank: Points,
    network: Network,
    *,
    template: WaveformLike | Sequence[str] | None = None,
    glitches: Mapping[str, GlitchSource] | None = None,
    glitch_rate: float | Mapping[str, float] | None = None,
    glitch_times: Mapping[str, Times] | None = None,
    signal_times: ArrayLike = (),
    statistic_dir: FilePath | None = None,
    effort: float = 1,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Return a search's false-alarm rate against its statistic, without running the search.

    Parameters
    ----------
    bank, template, **running
        As in `verify_bank`.
    network : Network
    glitches : Mapping, optional
        For any detector: its strain, in any form that `load_psd` reads or as a list of files; or
        a table of fitted glitches, with ``f0``, ``gbw``, ``snr`` and ``phase``. By default the
        noise is Gaussian.
    glitch_rate : float or Mapping, optional
        How many of a table's glitches occur in an hour.
    glitch_times : Mapping, optional
        For any detector with strain, the GPS times of its glitches, or a table of them. The strain
        is then read only there.
    signal_times : list of float
        The GPS times of known signals in the strain, which are left out.
    statistic_dir : path, optional
        A folder in which to make the fits and histograms that ``exp_fit`` and ``phasetd`` need.
        Give it as the ``statistic_files`` of a `Network` with such a statistic.
    effort : float
        4 makes four times the draws, and so halves the Monte Carlo error.
    seed : int

    Returns
    -------
    astropy.table.Table
        For each combination of detectors, ``ifos``, the ``rate`` a year at or above each ``stat``,
        in all and by part, with errors. `false_alarm_rate` adds up the combinations.

    Raises
    ------
    InputError
        For a rate that is not positive, and for strain that is too short or not the detector's.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, false_alarm_rate
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=8)
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 30, "mass2": 25}
    >>> table = background(bank, network, template="IMRPhenomD", effort=0.2)
    >>> at_7, at_8 = false_alarm_rate(table, [7, 8])
    >>> bool(at_7 > 100 * at_8)
    True
    """
    study = _opened(
        bank,
        network,
        template,
        GlitchInputs(glitches, glitch_rate, glitch_times, signal_times),
        effort,
        seed,
    )
    if statistic_dir is not None:
        study.make_statistic_files(statistic_dir, running)
    return run(study, **running)


def make_statistic_files(
    bank: Points,
    network: Network,
    statistic_dir: FilePath,
    template: Any = None,
    glitches: Any = None,
    glitch_rate: Any = None,
    glitch_times: Any = None,
    signal_times: ArrayLike = (),
    effort: float = 1,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> None:
    """Make the files of `background`'s `statistic_dir`, and no background."""
    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times)
    _opened(bank, network, template, noise, effort, seed).make_statistic_files(
        statistic_dir, running
    )


def _opened(
    bank: Points, network: Network, template: Any, noise: GlitchInputs, effort: float, seed: int
) -> Background:
    return Background(SimulatedSearch([pipeline_of(network, bank, template)]), noise, effort, seed)


def simulate(
    search: SimulatedSearch, noise: GlitchInputs, effort: float, seed: int, running: RunOptions
) -> Table:
    """Return a whole background, on the processes of another study's run."""
    return run(Background(search, noise, effort, seed), **spreading(running))


class Background(Study):
    """Its rows are the batches of the simulation. The rates follow once all are done."""

    kind = "background"
    columns = {"data": str, "notes": str}  # noqa: RUF012
    data_columns = ("data",)

    def __init__(
        self, search: SimulatedSearch, noise: GlitchInputs, effort: float, seed: int
    ) -> None:
        limits.check("effort", positive("effort", effort), _MOST_EFFORT, "use less")
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed is {seed!r}; give a whole number, 0 or more")
        self._simulated: SimulatedSearch = search
        self._pipeline: Pipeline = search.pipelines[0]
        self._glitches: dict[str, Glitches] = noise.opened(self._pipeline, float(effort), seed)
        self._batches: Batches = Batches(search, self._glitches, float(effort), int(seed))
        super().__init__(
            {"batch_number": np.arange(len(self._batches.batches))},
            self._pipeline.searches[search.ifos[0]],
            template=search.bank.label,
            num_templates=len(search.bank),
            effort=effort,
            seed=seed,
            glitches={ifo: each.description for ifo, each in self._glitches.items()},
            **self._pipeline.settings,
        )

    def models(self, row: int) -> list[Model]:
        """Return the models of the templates."""
        return self._simulated.bank.models

    def binary(self, row: int) -> dict[str, Any]:
        """Return the lightest template, on which the models are tried before the run."""
        bank = self._simulated.bank
        lightest = int(np.argmin(bank.column("mass1") * bank.column("mass2")))
        return dict(bank.outline(lightest, self.detector).binary)

    def inputs(self) -> dict[str, str]:
        """Return the identities of the bank, the network's files and the glitches."""
        found = {f"glitches of {ifo}": each.identity() for ifo, each in self._glitches.items()}
        return found | self._pipeline.inputs() | {"template": self._simulated.bank.identity()}

    def recipes(self) -> dict[str, Any]:
        """Return the search that this is the background of, and what `finished` needs."""
        return {"search": search_of(self._pipeline), "batches": self._batches.recipe()}

    def evaluate(self, row: int) -> Record:
        """Return one batch's events."""
        return {"data": packed(self._batches.compute(self._batches.batches[row]))}

    @staticmethod
    def finished(table: Table) -> Table:
        """Return the rates."""
        return finished(table)

    def make_statistic_files(self, folder: FilePath, running: RunOptions) -> None:
        """Write the fits and the histograms that `folder` lacks."""
        overwrite = running.get("overwrite", False)
        files = StatisticFiles(
            Path(folder).expanduser(), self._simulated, self._glitches, overwrite
        )
        batches = glitch_batches(self._simulated, self._glitches)

        def sums_of(row: int) -> Record:
            return {"data": packed({"sums": files.glitch_sums(batches[row])})}

        def on_glitches(ifo: str) -> Iterator[np.ndarray]:
            rows = [row for row, batch in enumerate(batches) if batch.ifo == ifo]
            for record in computed_apart(self, sums_of, rows, running, "the fits"):
                yield unpacked(record["data"])["sums"]

        files.make(on_glitches)


def batches_in(rows: Table) -> list[Arrays]:
    """Return what each batch gave. A rate that lacked one would be too low, so that is refused."""
    if len(failed := rows[rows["error"] != ""]):
        raise InputError(
            f"{len(failed)} of the background's {len(rows)} batches failed, the first since "
            f"{failed['error'][0]}; mend that, and run it again"
        )
    return [unpacked(cell) for cell in rows["data"]]


def finished(rows: Table) -> Table:
    """Return the rates, given all the batches of a run."""
    results, recipe = batches_in(rows), rows.meta["recipes"]["batches"]
    loudest = np.sort(gathered(results, "loudest", LOUDEST), order="ranking")[::-1]
    listed = {}
    for number, ifo in enumerate(recipe["ifos"]):
        own = loudest[loudest["detector"] == number][:_LISTED_GLITCHES]
        if len(own):
            names = (name for name in own.dtype.names or () if name not in ("pipeline", "detector"))
            listed[ifo] = {name: own[name].astype(float).tolist() for name in names}
    return as_result(rate_table(all_events(results, recipe), recipe, 0), rows, glitches=listed)
