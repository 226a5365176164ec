"""From triggers to ranked events, by the classes and cuts of ``pycbc.events``."""

import argparse
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np
from pycbc.detector import Detector
from pycbc.events import cuts, ranking, stat

from ..base.errors import InputError, Notice, unknown
from ..io import hdf
from ..io.files import reading

#: Columns as a trigger file has them, of any one shape: ``chisq`` is unreduced, and ``chisq_dof``
#: holds p. ``template_id``, ``mass1`` and ``mass2`` are the template's.
Triggers = dict[str, np.ndarray]

_WITH_FILES = stat.PhaseTDStatistic, stat.ExpFitStatistic
_TRIAL = {"snr": 8.0, "chisq": 30.0, "chisq_dof": 16, "sg_chisq": 1.0, "psd_var_val": 1.0}
_TRIAL |= {"end_time": 1e9, "coa_phase": 0.0, "sigmasq": 1e7, "template_id": 0}
_TRIAL |= {"mass1": 10.0, "mass2": 10.0}


def reduced(triggers: Triggers) -> np.ndarray:
    """Return χ²_r."""
    return triggers["chisq"] / (2 * triggers["chisq_dof"] - 2)


class Ranking:
    """The ``[coinc]`` options of a `Network`, for each combination of its detectors."""

    def __init__(self, ifos: Sequence[str], fewest: int, options: Mapping[str, Any]) -> None:
        self.options, self._slop = options, options["coinc_threshold"]
        for name, known in (
            ("ranking_statistic", stat.statistic_dict),
            ("sngl_ranking", ranking.sngls_ranking_function_dict),
        ):
            if options[name] not in known:
                raise unknown(name, options[name], known)
        name = options["ranking_statistic"]
        unused = [*options["statistic_files"], *options["statistic_features"]]
        if unused and not issubclass(stat.statistic_dict[name], _WITH_FILES):
            warnings.warn(f"{name} does not use {', '.join(unused)}", Notice, stacklevel=2)
        self._travel = {
            (one, other): Detector(one).light_travel_time_to_detector(Detector(other))
            for one, other in combinations(ifos, 2)
        }
        with self._refusing("trigger_cuts and template_cuts"):
            trigger_cuts, self._template_cuts = cuts.ingest_cuts_option_group(self._namespace())
        # In stationary noise, sigma is always its own median.
        self._cuts = {cut: at for cut, at in trigger_cuts.items() if cut[0] != "sigma_multiple"}
        #: PyCBC's statistic for each combination, the largest first.
        self.statistics = {
            some: self._statistic(some)
            for size in range(len(ifos), fewest - 1, -1)
            for some in combinations(ifos, size)
            if size == len(ifos) or self._has_histogram(some)
        }
        trial = {name: np.array([value]) for name, value in _TRIAL.items()}
        with self._refusing(f"the statistic {options['ranking_statistic']} with its cuts"):
            self.ranked(dict.fromkeys(ifos, trial))
            self.passes(trial)

    def _namespace(self) -> argparse.Namespace:
        lists = {k: list(v) for k, v in self.options.items() if isinstance(v, tuple)}
        return argparse.Namespace(**{**self.options, **lists})

    @staticmethod
    @contextmanager
    def _refusing(what: str) -> Iterator[None]:
        """PyCBC raises a dozen types for a file or a column that it lacks."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{what} cannot be used ({type(error).__name__}: {error}); give the "
                "statistic_files and statistic_features that it needs, or choose another"
            ) from None

    def _statistic(self, ifos: tuple[str, ...]) -> Any:
        with self._refusing(f"the statistic {self.options['ranking_statistic']}"):
            return stat.get_statistic_from_opts(self._namespace(), list(ifos))

    def _has_histogram(self, ifos: tuple[str, ...]) -> bool:
        """Return False, and say so, if only other combinations have a file of phases and times."""
        covered = []
        for path in self.options["statistic_files"]:
            with reading(path), hdf.open_hdf(path) as file:
                if "phasetd" in hdf.decoded(file.attrs["stat"]):
                    covered.append(set(map(hdf.decoded, file.attrs["ifos"])))
        if covered and len(ifos) > 1 and set(ifos) not in covered:
            note = f"no statistic file has the phases and times of {' '.join(ifos)} alone"
            warnings.warn(f"{note}, so such events are left out", Notice, stacklevel=2)
            return False
        return True

    def usable(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return which templates of a bank pass the cuts, and refuse the fits of another bank."""
        (ifos, statistic), *_ = self.statistics.items()
        count = len(columns["mass1"])
        for ifo, fits in getattr(statistic, "fits_by_tid", {}).items():
            if (fitted := len(fits["smoothed_fit_coeff"])) != count:
                raise InputError(f"the fits of {ifo} are of {fitted} templates; give that bank")
        with self._refusing("template_cuts"):
            kept = cuts.apply_template_cuts(
                columns, self._template_cuts, statistic=statistic, ifos=list(ifos)
            )
        return np.isin(np.arange(count), kept)

    def passes(self, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which triggers pass each of the trigger cuts."""
        flat, found = _flat(triggers), {}
        for cut, value in self._cuts.items():
            kept = np.zeros(triggers["snr"].shape, bool)
            kept.flat[cuts.apply_trigger_cuts(flat, {cut: value})] = True
            found[f"the trigger cut on {cut[0]}"] = kept
        return found

    def ranked(self, triggers: Mapping[str, Triggers]) -> np.ndarray:
        """Return the statistic that each combination gives, along a new first axis."""
        flat = {ifo: _flat(each) | {"ifo": ifo} for ifo, each in triggers.items()}
        found = []
        for ifos, statistic in self.statistics.items():
            with np.errstate(all="ignore"):
                singles = [(ifo, statistic.single(flat[ifo])) for ifo in ifos]
                if len(ifos) == 1:
                    found.append(statistic.rank_stat_single(singles[0]))
                    continue
                no_slide, shifted = np.zeros(len(singles[0][1])), [-1] + [0] * (len(ifos) - 1)
                keywords = {"to_shift": shifted, "time_addition": self._slop}
                found.append(statistic.rank_stat_coinc(singles, no_slide, 0.0, **keywords))
        shape = next(iter(triggers.values()))["snr"].shape
        return np.nan_to_num(np.array(found, float), nan=-np.inf, neginf=-np.inf).reshape(
            -1, *shape
        )

    def coincident(self, triggers: Mapping[str, Triggers], kept: Mapping[str, Any]) -> np.ndarray:
        """Return where each combination's triggers are all `kept`, and close enough in time."""
        found = []
        for ifos in self.statistics:
            tests = [kept[ifo] for ifo in ifos]
            for pair in combinations(ifos, 2):
                one, other = (triggers[ifo]["end_time"] for ifo in pair)
                tests.append(abs(one - other) <= self._travel[pair] + self._slop)
            found.append(np.all(tests, axis=0))
        return np.array(found)


def _flat(triggers: Triggers) -> dict[str, Any]:
    return {name: values.ravel() for name, values in triggers.items()}


def threshold_at(
    background_file: str | os.PathLike[str], ifar: float, ifos: Sequence[str]
) -> float:
    """Return the lowest statistic to which a statmap file gives an inverse rate of `ifar` years."""
    from pycbc.conversions import sec_to_year
    from pycbc.events.significance import get_far

    with reading(background_file), hdf.open_hdf(background_file) as file:
        names = "stat", "decimation_factor"
        datasets = [hdf.member(file, f"background_exc/{name}") for name in names]
        if None in datasets or "background_time" not in file.attrs or not datasets[0].size:
            raise InputError("it has no background; give the statmap of a run without injections")
        background, factors = (hdf.load(dataset, 10**8) for dataset in datasets)
        if set(own := hdf.decoded(file.attrs.get("ifos", "")).split()) != set(ifos):
            note = f"the background of {' '.join(own)} sets the threshold for {' '.join(ifos)}"
            warnings.warn(note, Notice, stacklevel=3)
        just_above = np.nextafter(np.sort(background), np.inf)
        rates = get_far(background, just_above, factors, float(file.attrs["background_time"]))[1]
        if (years := sec_to_year(1 / rates))[-1] < ifar:
            raise InputError(f"it reaches {years[-1]:.3g} years; give a lower ifar_threshold")
        return float(just_above[np.argmax(years >= ifar)])
