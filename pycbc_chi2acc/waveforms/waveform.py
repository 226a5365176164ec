"""`Waveform`: the public way to specify a waveform model or a fixed strain."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike

from ..adapters.series import Series, is_series
from ..base.errors import InputError, unknown
from ..base.options import Setting
from ..io.polarizations import read_series
from ..parameters.names import as_text
from .approximant import approximants
from .fixed import FixedModel
from .model import Model
from .options import checked_options, with_known_options
from .simulation import Simulation, is_lvcnr
from .sources import model_of
from .traits import SIMULATION


class Waveform:
    """A waveform model, with options of its own.

    Parameters
    ----------
    source : str, callable, series or path
        An approximant that PyCBC knows; a generator from ``SimInspiralChooseGenerator`` or
        gwsignal; a callable that takes PyCBC's keywords and returns h₊, or h₊ and h×; a fixed
        series, or a pair of them; or the path of an LVCNR or strain file.
    domain : {"time", "frequency"}, optional
        The form to use, for a model that has both.
    **options
        PyCBC's waveform parameters, such as ``mode_array`` or ``dchi3``, for this model alone.
        They override the binary's. ``f_lower`` and ``f_final`` start and end the model.
        ``column`` chooses among the series of a strain file. One of LAL's approximants also takes
        any flag that has a ``SimInspiralWaveformParamsInsert`` function, such as
        ``PhenomXPrecVersion``; a plugin takes its own.

    Raises
    ------
    InputError
        For an unknown source or option, and for physics that the model lacks.

    Warns
    -----
    Notice
        If a flag or a plugin's option has no effect on a trial waveform.

    Examples
    --------
    >>> Waveform("IMRPhenomXPHM", PhenomXPrecVersion=102)
    Waveform(IMRPhenomXPHM PhenomXPrecVersion:102)
    """

    def __init__(
        self, source: WaveformLike, *, domain: str | None = None, **options: Setting
    ) -> None:
        if domain not in (None, "time", "frequency"):
            raise unknown("domain", domain, ("time", "frequency"))
        # LAL's objects cannot be pickled, so a copy is made again from the same arguments.
        self._remake: partial[Any] = partial(Waveform, source, domain=domain, **options)
        self._model = _build(source, domain, options)

    @classmethod
    def from_modes(
        cls, times: ArrayLike, modes: Mapping[tuple[int, int], ArrayLike], **params: Setting
    ) -> Self:
        """Return a waveform made from the modes of a numerical simulation.

        Each binary's ``mtotal`` and ``distance`` scale it to physical units.

        Parameters
        ----------
        times : array_like
            The times t / M, increasing.
        modes : mapping of (int, int) to array_like
            Each complex r h_lm / M, with h₊ − ih× = Σ ₋₂Y_lm h_lm. The orbit is about z. If the
            spins are aligned, a mode of −m follows from that of m.
        **params
            The mass ratio, as ``q`` or as two masses, and the spins, tides and eccentricity at the
            first time. Masses in M☉ are the default for a binary that gives none. Other keywords
            are options, as for `Waveform`.

        Returns
        -------
        Waveform

        Raises
        ------
        InputError
            If the modes are in other units or conventions.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.arange(-2000.0, -20)
        >>> h22 = (-t) ** -0.25 * np.exp(2j * (-t / 5) ** 0.625 / 0.25**0.375)
        >>> Waveform.from_modes(t, {(2, 2): h22}, q=1)
        Waveform(the simulation)
        """
        waveform = cls.__new__(cls)
        waveform._remake = partial(cls.from_modes, times, modes, **params)
        waveform._model = with_known_options(Simulation.of_modes(times, modes, params))
        return waveform

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, ()

    def __repr__(self) -> str:
        return f"Waveform({self._model.label})"


#: A `Waveform`, or anything that one can be made from. Generators and series of LAL or gwpy are
#: accepted too.
WaveformLike: TypeAlias = (
    Waveform | str | os.PathLike[str] | Callable[..., object] | Series | tuple[Series, Series]
)


def as_model(waveform: Any) -> Model:
    """Return the internal `Model` of a `Waveform`, or of anything that one can be made from."""
    if isinstance(waveform, Model):
        return waveform
    return (waveform if isinstance(waveform, Waveform) else Waveform(waveform))._model


def _build(source: Any, domain: str | None, keywords: Mapping[str, Any]) -> Model:
    options = checked_options(keywords)
    if isinstance(source, str) and source == SIMULATION:
        if not options.get("numrel_data"):
            raise InputError(f"{source} needs a file; give its path in place of the model's name")
        source = options.pop("numrel_data")
    if _is_path(source):
        path = os.fspath(source)
        if is_lvcnr(path):
            return with_known_options(Simulation.of_file(path, options))
        column = options.pop("column", None)
        series = read_series(path, column=None if column is None else as_text(column))
        return FixedModel.of(*series, os.path.basename(path), options)
    if is_series(source):
        return FixedModel.of(source, None, "the fixed series", options)
    if isinstance(source, tuple | list) and len(source) == 2 and is_series(source[0]):
        return FixedModel.of(source[0], source[1], "the fixed series", options)
    model = dataclasses.replace(model_of(source, domain), options=options, chosen_domain=domain)
    return with_known_options(model)


def _is_path(source: Any) -> bool:
    if isinstance(source, str) and source not in approximants():
        return os.path.isfile(source) or "." in source or os.sep in source
    return isinstance(source, os.PathLike)
