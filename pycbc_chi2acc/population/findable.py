"""Draw a named population by importance sampling, favouring the mergers that a search could find.

Nearly all mergers are far too faint. So each is kept only with a probability that rises with a
rough estimate of its SNR in the bank. That probability is included in its draw density, so the
volumes are unbiased.
"""

from itertools import count as counting
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.cosmology import get_cosmology

from ..base import limits
from ..base.errors import InputError, whole_number
from ..base.notices import notify
from ..io.tables import Columns, read_points
from ..parameters.binary import IN_PLANE, antenna
from ..pipeline.filtering import Filtering
from ..pipeline.network import Network
from ..search.band import squared_amplitude
from ..search.options import USUAL_CUTOFF
from ..waveforms.waveform import as_model
from . import gwtc3
from .points import PointSet, point_set
from .signal_set import drawn_times, isotropic_angles

#: The default number of signals, which gives a volume to about 3%, and their default model.
_USUAL_COUNT, _USUAL_MODEL = 2000, "IMRPhenomXPHM"
#: A merger is always kept above this network SNR. Below it, the probability falls as this power of
#: the SNR. These values gave the smallest errors in the volumes of O4's search.
_CERTAIN_SNR, _POWER = 9, 6
#: The estimated SNR ignores precession and higher modes, and only guesses the bank's match. In case
#: it is too low, a merger's probability is at least this share of what it would be if the merger
#: were overhead and inside the bank.
_LEAST_SHARE = 0.01
#: A merger is never kept if its SNR would be below this even overhead.
_LEAST_SNR = 4
#: In seconds: the scale on which the guessed match falls for chirp times outside the bank's range.
_CHIRP_TIME_SCALE = 0.3
#: Sky positions are drawn for this GPS time, and then rotated with the Earth to each signal's time.
_SKY_TIME = 1e9
#: Mergers are drawn this many at a time, and at most about this many for each one that is kept.
_AT_ONCE, _MOST_TRIES = 2**17, 10**6
#: SNRs are interpolated between these total masses, and distances between these redshifts.
_TOTAL_MASSES, _REDSHIFTS = np.geomspace(10, 520, 40), np.linspace(0, 2, 400)
_PARSECS_A_MEGAPARSEC = 1e6


def signals_for(
    points: Any,
    num_points: int | None,
    seed: int,
    signal: Any,
    network: Network,
    filtering: Filtering,
) -> PointSet:
    """Return the `point_set` of an injection run, whose `points` may be a population's name."""
    if not gwtc3.is_named(points):
        return point_set(points, num_points, seed, signal=signal)
    count = whole_number("num_points", _USUAL_COUNT if num_points is None else num_points, 1)
    limits.check("num_points", count, limits.ROWS, "draw fewer")
    columns, chances, generated = _kept_mergers(count, seed, filtering)

    columns["tc"] = drawn_times(count, network, filtering, seed)
    sidereal_time = antenna(filtering.ifos[0]).gmst_estimate
    turn = sidereal_time(columns["tc"]) - sidereal_time(_SKY_TIME)
    columns["ra"] = (columns["ra"] + turn) % (2 * np.pi)
    columns |= gwtc3.draw_spins(np.random.default_rng([seed, 3]), count)
    if signal is None:
        columns["approximant"] = np.full(count, _USUAL_MODEL)
    elif as_model(signal).lacking(dict.fromkeys(IN_PLANE, 0.1)):
        notify(f"{as_model(signal).name} does not precess, so the spins keep their aligned parts")
        columns = {name: values for name, values in columns.items() if name not in IN_PLANE}
    of_redshift = chances * gwtc3.redshift_density(columns["redshift"])
    columns |= {
        "sampling_pdf": of_redshift * gwtc3.density(columns),
        "redshift_sampling_pdf": of_redshift,
        "mass1_source_sampling_pdf": gwtc3.heavier_mass_density(columns["mass1_source"]),
    }
    facts = {"total_generated": generated, "population": gwtc3.NAME}
    return PointSet(read_points(columns), facts=facts)


def _kept_mergers(count: int, seed: int, filtering: Filtering) -> tuple[Columns, np.ndarray, int]:
    """Return the first `count` mergers kept, their keep probabilities, and the number drawn."""
    reach, parts, num_kept = _Reach(filtering), [], 0
    for batch in counting():
        random = np.random.default_rng([seed, 2, batch])
        drawn = gwtc3.draw_masses_and_redshifts(random, _AT_ONCE)
        drawn |= isotropic_angles(random.random((4, _AT_ONCE)))
        drawn["chance"] = reach.chances(drawn)
        kept = np.flatnonzero(random.random(_AT_ONCE) < drawn["chance"])[: count - num_kept]
        parts.append({name: values[kept] for name, values in drawn.items()})
        num_kept += len(kept)
        if num_kept == count:
            break
        if batch * _AT_ONCE > _MOST_TRIES * (num_kept + 10):
            raise InputError(
                f"this search could find under one in {_MOST_TRIES:,} of {gwtc3.NAME}'s mergers; "
                "check its PSD and its bank, or give signals of your own"
            )
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
    return columns, columns.pop("chance"), batch * _AT_ONCE + int(kept[-1]) + 1


class _Reach:
    """How far a search's detectors see, and which chirp times its bank covers."""

    def __init__(self, filtering: Filtering) -> None:
        #: Each detector's SNR for equal-mass binaries of `_TOTAL_MASSES`, face-on and overhead at 1
        #: Mpc.
        self._snrs = {}
        for ifo in filtering.ifos:
            filters = filtering.filters(ifo)
            squares = [
                squared_amplitude(filters.frequencies, mass, mass, 0, 0) @ filters.cells
                for mass in _TOTAL_MASSES / 2
            ]
            self._snrs[ifo] = DYN_RANGE_FAC * np.sqrt(squares) / _PARSECS_A_MEGAPARSEC
        self._distances = get_cosmology().luminosity_distance(_REDSHIFTS).value
        masses = map(filtering.bank.column, ("mass1", "mass2"))
        self._chirp_times = np.sort(_chirp_time(*masses))

    def chances(self, mergers: Columns) -> np.ndarray:
        """Return the probability of keeping each merger."""
        mass1, mass2 = (mergers[f"mass{body}_source"] * (1 + mergers["redshift"]) for body in "12")
        snrs, overhead = self._network_snrs(mergers, mass1, mass2)
        likely = _chance_at(snrs * self._matches(mass1, mass2))
        least = _LEAST_SHARE * _chance_at(overhead)
        return np.where(overhead > _LEAST_SNR, np.maximum(likely, least), 0)

    def _network_snrs(
        self, mergers: Columns, mass1: np.ndarray, mass2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the dominant mode's network SNR, and its value if overhead of every detector."""
        distances = np.interp(mergers["redshift"], _REDSHIFTS, self._distances)
        amplitudes = 2 * np.sqrt(mass1 * mass2) / (mass1 + mass2) / distances
        cross = np.cos(mergers["inclination"])
        plus = (1 + cross**2) / 2
        place = mergers["ra"], mergers["dec"], mergers["polarization"], _SKY_TIME
        seen, overhead = [], []
        for ifo, of_equal_masses in self._snrs.items():
            face_on = amplitudes * np.interp(mass1 + mass2, _TOTAL_MASSES, of_equal_masses)
            f_plus, f_cross = antenna(ifo).antenna_pattern(*place)
            seen.append(face_on * np.hypot(f_plus * plus, f_cross * cross))
            overhead.append(face_on * plus)
        return np.linalg.norm(seen, axis=0), np.linalg.norm(overhead, axis=0)

    def _matches(self, mass1: np.ndarray, mass2: np.ndarray) -> np.ndarray:
        """Return a guess at the best match in the bank, which is 1 within its chirp times."""
        chirp_times = _chirp_time(mass1, mass2)
        beyond = chirp_times - chirp_times.clip(self._chirp_times[0], self._chirp_times[-1])
        return (1 + (beyond / _CHIRP_TIME_SCALE) ** 2) ** -0.25


def _chance_at(snrs: np.ndarray) -> np.ndarray:
    return np.minimum(snrs / _CERTAIN_SNR, 1) ** _POWER


def _chirp_time(mass1: np.ndarray, mass2: np.ndarray) -> np.ndarray:
    return tau0_from_mass1_mass2(mass1, mass2, USUAL_CUTOFF)
