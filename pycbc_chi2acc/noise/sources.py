"""Turn the user's glitch inputs, which are strain or tables, into each detector's `Glitches`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..base.errors import InputError, by_detector, listed, whole_number
from ..base.notices import notify
from ..io.files import FilePath
from ..pipeline.filtering import Filtering
from ..pipeline.ranking import Rankings
from ..search.psd import PsdLike
from ..strain.recorded import RecordedStrain, is_several
from .conditioning import Conditioning
from .glitch_files import is_table, numbers, read_fits, read_times
from .glitches import FittedGlitches, Glitches
from .strain_glitches import StrainGlitches

#: Strain, a list of its files, or a table of fitted glitches.
GlitchSource: TypeAlias = PsdLike | Sequence[FilePath] | Table | Mapping[str, ArrayLike]
#: GPS times, or a table with a column of them.
Times: TypeAlias = FilePath | Table | ArrayLike

#: By default, this many rows of a table are used for each unit of effort.
_FITTED_GLITCHES = 256


@dataclass(frozen=True)
class GlitchInputs:
    """The arguments of `background` that describe the glitches."""

    glitches: Mapping[str, GlitchSource] | None = None
    glitch_rate: float | Mapping[str, float] | None = None
    glitch_times: Mapping[str, Times] | None = None
    signal_times: ArrayLike = ()
    screening: bool = True
    num_glitches: int | None = None

    @property
    def is_given(self) -> bool:
        """Whether the user gave any of these arguments."""
        given = self.glitches, self.glitch_rate, self.glitch_times, self.num_glitches
        return any(each is not None for each in given) or bool(np.size(self.signal_times))

    def opened(
        self, filtering: Filtering, rankings: Rankings, effort: float, seed: int
    ) -> dict[str, Glitches]:
        """Return the glitches of each detector for which strain or a table was given."""
        sources = by_detector("glitches", self.glitches, filtering.ifos)
        times = _of_glitches("glitch_times", self.glitch_times, sources)
        rates = self.glitch_rate
        if rates is not None and not isinstance(rates, Mapping):
            if not sources:
                raise InputError("glitch_rate is the rate of a table's glitches; give glitches too")
            rates = dict.fromkeys(sources, rates)
        rates = _of_glitches("glitch_rate", rates, sources)
        signals = numbers("signal_times", np.ravel(self.signal_times))

        most = self._most_rows(sources, effort)

        found: dict[str, Glitches] = {}
        for ifo in (ifo for ifo in filtering.ifos if ifo in sources):
            source = sources[ifo]
            conditioning = Conditioning(filtering.filters(ifo).detector, filtering.options[ifo])
            if is_several(source) and any(map(is_table, source)):
                raise InputError(f"{ifo} has several tables of glitches; join them, and give one")
            if is_table(source):
                if ifo not in rates or ifo in times:
                    raise InputError(
                        f"the glitches of {ifo} are a table of fits; give their glitch_rate per "
                        "hour, and leave out glitch_times"
                    )
                fits, num_chirps = read_fits(source, ifo)
                found[ifo] = FittedGlitches(fits, rates[ifo], conditioning, most, seed, num_chirps)
            elif ifo in rates:
                raise InputError(f"the strain of {ifo} has its own rate; leave out its glitch_rate")
            else:
                given = read_times(times[ifo], ifo) if ifo in times else None
                strain = RecordedStrain(source, ifo, "the background")
                found[ifo] = StrainGlitches(
                    filtering, rankings, strain, conditioning, given, signals
                )
        in_strain = [each for each in found.values() if isinstance(each, StrainGlitches)]
        unused = [time for time in signals if not any(each.holds(time) for each in in_strain)]
        if unused:
            named = listed(f"{time:.2f}" for time in unused)
            notify(f"no strain holds the signal_times {named}, so they are not used")
        if in_strain and filtering.vetoes:
            notify(
                f"the ini's vetoes ({listed(filtering.vetoes)}) are not applied to the strain, "
                "so glitches in vetoed times count; set those times to NaN"
            )
        return found

    def _most_rows(self, sources: Mapping[str, Any], effort: float) -> int:
        """Return the largest number of a table's rows that is drawn for each detector."""
        if self.num_glitches is None:
            return max(1, round(_FITTED_GLITCHES * effort))
        if not any(map(is_table, sources.values())):
            raise InputError(
                "num_glitches limits the rows of a table of glitches, and none is given; leave it "
                "out, since all the glitches of strain are used"
            )
        return whole_number("num_glitches", self.num_glitches, 1)


def _of_glitches(name: str, values: Any, sources: Mapping[str, Any]) -> dict[str, Any]:
    """Return an argument's values by detector, checking that those detectors have glitches."""
    if isinstance(values, Mapping) and values and not sources:
        raise InputError(f"{name} is given without glitches; give glitches too")
    return by_detector(name, values, list(sources))
