"""The background of a real search, from the files of PyCBC's statmap programs."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import h5py
import numpy as np
from pycbc.conversions import sec_to_year
from pycbc.events import significance

from ..base.errors import InputError
from ..base.notices import notify
from ..io import hdf
from ..io.files import FilePath, reading
from .job import combination_name
from .options import SIGNIFICANCE, network_options

_MOST_EVENTS = 10**8
_REMEDY = "it has no background; give the statmap of a run without injections"
#: A file's rates agree with the counted rates to this relative tolerance, unless they were fitted.
_SAME_RATE = 0.05


@dataclass(frozen=True, eq=False)
class SlideBackground:
    """One combination's background events, without those near loud zero-lag events."""

    ifos: tuple[str, ...]
    stats: np.ndarray
    #: The decimation factors: the number of events that each stored event stands for.
    factors: np.ndarray
    template_ids: np.ndarray
    #: The background's live time in seconds, with and without the times of the loud zero-lag
    #: events.
    seconds: float
    exclusive_seconds: float
    #: The events' inverse false-alarm rates in years, if the file has them.
    ifars: np.ndarray | None
    #: The keywords of ``pycbc.events.significance.get_far``, if they are known.
    method: Mapping[str, Any] = field(default_factory=dict)

    def rate(self, stats: np.ndarray) -> np.ndarray:
        """Return the false-alarm rate a year at each statistic, as PyCBC would give it."""
        if not self.method and self._was_fitted():
            return self._as_in_the_file(stats)
        return self._by_method(stats)

    def _by_method(self, stats: np.ndarray) -> np.ndarray:
        if not len(self.stats):
            return np.full(len(stats), 1 / sec_to_year(self.seconds))
        # In single precision, a statistic would be rounded before it is compared.
        background = self.stats.astype(float)
        far = significance.get_far(background, stats, self.factors, self.seconds, **self.method)[1]
        return far / sec_to_year(1)

    def _was_fitted(self) -> bool:
        """Return whether the file's single-detector rates were fitted, rather than counted."""
        if len(self.ifos) > 1 or self.ifars is None or len(np.unique(self.ifars)) < 3:
            return False
        below_limit = self.ifars < self.ifars.max()  # limit-ifar may have capped the highest
        counted = self._by_method(self.stats[below_limit].astype(float))
        return not np.allclose(counted * self.ifars[below_limit], 1, rtol=_SAME_RATE)

    def _as_in_the_file(self, stats: np.ndarray) -> np.ndarray:
        """Interpolate the file's own rates, and extend their fit beyond the loudest event."""
        assert self.ifars is not None
        # Events at the limit-ifar all have one value, and say nothing of the fit.
        ifars, first = np.unique(self.ifars, return_index=True)
        is_limit = np.count_nonzero(self.ifars == ifars[-1]) > 1
        known, log_rates = self.stats[first].astype(float), -np.log(ifars)
        if is_limit:
            known, log_rates = known[:-1], log_rates[:-1]
        slope = (log_rates[-1] - log_rates[-2]) / (known[-1] - known[-2])
        beyond = slope * np.maximum(stats - known[-1], 0)
        return np.exp(np.interp(stats, known, log_rates) + beyond)


def read_statmap(path: FilePath) -> dict[str, SlideBackground]:
    """Return the background of each combination in a file, by the combination's name."""
    with reading(path), hdf.open_hdf(path) as file:
        if hdf.member(file, "background_exc/stat") is None:
            raise InputError(_REMEDY)
        # pycbc_add_statmap keeps each combination's attributes in a group of its own.
        holders = [file] if "background_time" in file.attrs else list(file.values())
        holders = [each for each in holders if "background_time" in each.attrs]
        if not holders:
            raise InputError(_REMEDY)
        columns = _columns(file["background_exc"])
        found = [_of_combination(holder.attrs, columns) for holder in holders]
        if not any(len(each.stats) for each in found):
            raise InputError(_REMEDY)
    return {combination_name(each.ifos): each for each in found}


def _columns(group: h5py.Group) -> dict[str, np.ndarray]:
    """Return the events' columns, with their times in each detector under that detector's name."""
    names = {name: name for name in ("stat", "decimation_factor", "template_id", "ifar")}
    names |= {name: f"{name}/time" for name in group if isinstance(group[name], h5py.Group)}
    datasets = {name: hdf.member(group, place) for name, place in names.items()}
    return {
        name: hdf.load(each, _MOST_EVENTS) for name, each in datasets.items() if each is not None
    }


def _of_combination(attributes: Any, columns: Mapping[str, np.ndarray]) -> SlideBackground:
    ifos = tuple(hdf.decoded(attributes["ifos"]).split())
    is_own = np.ones(len(columns["stat"]), bool)
    for name, times in columns.items():
        if len(name) == 2:  # a detector's times, which are −1 for events that it is not in
            is_own &= (times != -1) == (name in ifos)
    seconds = float(attributes["background_time"])
    ifars = columns.get("ifar")
    return SlideBackground(
        ifos,
        columns["stat"][is_own],
        columns["decimation_factor"][is_own].astype(float),
        columns.get("template_id", np.zeros(len(is_own), int))[is_own],
        seconds,
        float(attributes.get("background_time_exc", seconds)),
        None if ifars is None else ifars[is_own],
    )


def significance_methods(options: Mapping[str, Any], names: list[str]) -> dict[str, dict[str, Any]]:
    """Return PyCBC's keywords of ``get_far`` for each combination, from a network's options."""
    lists = {
        each.name: list(options.get(each.name, ()))
        for each in network_options(SIGNIFICANCE)
        if each.is_list
    }

    class Refusal:
        @staticmethod
        def error(message: str) -> None:
            raise InputError(f"{message}; correct the options of the significance")

    significance.check_significance_options(argparse.Namespace(**lists), Refusal)
    return significance.digest_significance_options(names, argparse.Namespace(**lists))


def as_added(
    backgrounds: Mapping[str, SlideBackground], options: Mapping[str, Any]
) -> dict[str, SlideBackground]:
    """Return backgrounds with the live time and method that give an injection's significance."""
    has_methods = bool(options.get("far_calculation_method"))
    methods = significance_methods(options, list(backgrounds))
    found = {}
    for name, each in backgrounds.items():
        # pycbc_add_statmap and pycbc_sngls_statmap_inj divide by the exclusive live time.
        # pycbc_coinc_statmap_inj, which gives the final rate if there is only one combination, does
        # not.
        is_inclusive = len(backgrounds) == 1 and len(each.ifos) > 1
        seconds = each.seconds if is_inclusive else each.exclusive_seconds
        found[name] = replace(each, seconds=seconds, method=methods[name] if has_methods else {})
        if len(each.ifos) == 1 and each.ifars is None and not has_methods:
            note = (
                f"the statmap does not say whether the rates of {name} were fitted, so they are "
                "counted; give the network's far_calculation_method"
            )
            notify(note)
    return found
