"""Values against frequency or time, from any file or object, before they are given a meaning."""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import h5py
import numpy as np

from ..adapters.series import Samples, samples_of
from ..base import limits
from ..base.cells import as_floats, number
from ..base.errors import InputError, listed, unknown
from ..base.isolation import captured_stderr
from . import hdf
from .files import FilePath, form_of, is_path, read_npy
from .ligolw import read_frequency_series
from .text import read_sheet

_AXES = {
    "frequency": re.compile(
        r"(f(?!_(low|ref|final))|freq[a-z]*|sample_frequencies)(?![a-z0-9])", re.I
    ),
    "time": re.compile(r"(t|times?|gps[a-z]*|sample_times)(?![a-z0-9])", re.I),
}
_AXIS_UNIT = re.compile(r"(?<![A-Za-z])([kK]Hz|khz|mHz|ms)(?![A-Za-z])")
_DETECTOR = re.compile(
    r"(?<![a-z0-9])([ceghiklv][0-3])(?![a-z0-9])|(hanford|livingston|virgo|kagra)", re.I
)
# The attributes in which PyCBC, GWOSC and gwpy keep a dataset's step and start.
_STEPS = {"delta_f": "f0", "delta_t": "start_time", "Xspacing": "Xstart", "dx": "x0"}
_RATES = "fs", "sample_rate", "sampling_frequency", "srate"
GEOMETRIC = (
    "the times are in units of the mass; give seconds, or pass the times and the modes to "
    "Waveform.from_modes"
)


class Channel(NamedTuple):
    """One series that a source offers. Its samples are read only if it is chosen."""

    name: str
    load: Callable[[], Samples]
    domain: str | None = None  # "frequency" or "time", where the source says which
    column: int | None = None
    detector: str | None = None


def channels_of(source: Any) -> list[Channel]:
    """Return every series that a path, a library's series, a pair or an array holds."""
    if not is_path(source):
        return _of_object(source)
    form = form_of(source)
    if form not in _READERS:
        raise InputError("JSON is not read as a series; give text, HDF5, .npy, XML or GWF")
    if not (channels := list(_READERS[form](source))):
        raise InputError("the file holds no PSD and no time series")
    return channels


def detector_of(channel: Channel) -> str | None:
    """Return the detector that a channel is known to belong to."""
    found = _DETECTOR.search(channel.detector or channel.name)
    if found is None:
        return None
    prefix, site = found.groups()
    return (prefix or f"{site[0]}1").upper()  # Hanford is H1


def detectors_of(channels: list[Channel]) -> list[str]:
    """Return the detectors that `channels` are known to belong to."""
    return sorted(filter(None, set(map(detector_of, channels))))


def choose(channels: list[Channel], ifo: str | None, column: str | int | None) -> list[Channel]:
    """Keep the channels that `column` and `ifo` allow."""
    if column is not None:
        by_name = [c for c in channels if c.name.lower() == str(column).strip(" /").lower()]
        by_name_without_unit = [c for c in channels if re.split(r"\s*[(\[]", c.name)[0] == column]
        by_number = [c for c in channels if str(c.column) == str(column)]
        chosen = by_name or by_name_without_unit or by_number
        if not chosen:
            raise unknown("column", column, [c.name for c in channels])
        channels = chosen
    detectors = detectors_of(channels)
    if ifo is None or not detectors:
        return channels
    if str(ifo).upper() not in detectors:
        raise unknown("ifo", ifo, detectors)
    return [channel for channel in channels if detector_of(channel) == ifo.upper()]


def several_detectors(channels: list[Channel]) -> InputError:
    """Return the error for a source that has the series of several detectors."""
    detectors = ", ".join(detectors_of(channels))
    return InputError(f"there are several detectors; choose ifo from {detectors}")


def undecided(channels: list[Channel], flag: str = "--column ") -> InputError:
    """Return the error for a source that offers several series, of which `flag` chooses one."""
    return InputError(
        f"there are several series; choose column from {listed(c.name for c in channels)}, as "
        f"with {flag}{shlex.quote(channels[-1].name)}"
    )


def _domain(name: str) -> str | None:
    return next((domain for domain, pattern in _AXES.items() if pattern.match(name)), None)


def _of_object(source: Any) -> list[Channel]:
    if found := samples_of(source):
        name = source.name if hasattr(source, "channel") else ""  # gwpy's
        return [Channel(name or "", lambda: found[1], found[0])]
    if isinstance(source, tuple | list) and len(source) == 2:
        axis, values = source
        axis = axis.to_value("Hz") if hasattr(axis, "to_value") else axis
        return _of_columns(["frequency", ""], [np.asarray(axis), np.asarray(values)])
    return _of_array(np.asarray(source))


def _of_array(array: np.ndarray) -> list[Channel]:
    if array.dtype.names:
        return _of_columns(array.dtype.names, [array[name] for name in array.dtype.names])
    if array.ndim not in (1, 2):
        raise InputError("give a file, a model's name, a series, or (frequencies, values)")
    array = np.atleast_2d(array)
    columns = list(array.T if len(array) >= array.shape[1] else array)
    return _of_columns([""] * len(columns), columns)


def _numbers(column: np.ndarray, name: str) -> np.ndarray:
    """Return a column of numbers, with NaN for an empty cell."""
    if column.dtype.kind in "fc":
        return column
    values, texts = as_floats(column)
    for row, text in texts.items():
        if text:
            raise InputError(f"row {row + 1}, column {name}: {text[:60]!r} is not a number")
    return values


def _has_numbers(column: np.ndarray) -> bool:
    return column.dtype.kind in "fciu" or any(number(str(cell)) is not None for cell in column)


def _of_columns(names: Sequence[str], columns: Sequence[np.ndarray]) -> list[Channel]:
    """Pair each column with the axis: the one named as such, or else the first."""
    filled = [at for at, column in enumerate(columns) if _has_numbers(column)]
    if len(filled) < 2:
        raise InputError(
            "there is only one column of numbers; add the frequencies (or times) as the first"
        )
    first = next((at for at in filled if _domain(names[at])), filled[0])
    if re.search(r"/\s*M\b|[(\[]M[)\]]", names[first]):
        raise InputError(GEOMETRIC)
    unit = _AXIS_UNIT.search(names[first])
    scale = 1.0 if not unit else 1e3 if unit[0][0] in "kK" else 1e-3
    axis = _numbers(columns[first], names[first] or str(first)).real.astype(float) * scale

    def load(at: int) -> Samples:
        return Samples(_numbers(columns[at], names[at] or str(at)), axis)

    # Under a header, a column with no name is the row index that pandas writes.
    others = [at for at in filled if at != first and (at > first or names[at])]
    return [
        Channel(names[at] or str(at), partial(load, at), _domain(names[first]), at) for at in others
    ]


def _of_text(path: FilePath) -> list[Channel]:
    names, columns, preamble = read_sheet(path, limits.SAMPLES)
    rate = re.search(r"([\d.]+) samples per second", preamble)
    if rate and len(columns) == 1:  # GWOSC's layout
        start = re.search(r"starting GPS ([\d.]+)", preamble)
        samples = Samples(
            _numbers(columns[0], "0"), None, float(start[1]) if start else 0.0, 1 / float(rate[1])
        )
        return [Channel("", lambda: samples, "time", 0, preamble)]
    if len(columns[0]) == 2 and len(columns) > 16 and not any(names):  # saved as two rows
        return _of_array(np.array(columns))
    return _of_columns(names, columns)


def _of_xml(path: FilePath) -> Iterator[Channel]:
    for name, series in read_frequency_series(path).items():
        yield _of_object(series)[0]._replace(name=name)


def _of_gwf(path: FilePath) -> Iterator[Channel]:
    import lalframe
    from gwpy.io.gwf import get_channel_names
    from gwpy.timeseries import TimeSeries

    def load(channel: str) -> Samples:
        frames = range(lalframe.FrFileQueryNFrame(file))
        length = sum(lalframe.FrFileQueryChanVectorLength(file, channel, at) for at in frames)
        limits.check(f"the length of {channel}", length, limits.STRAIN_SAMPLES, "give less of it")
        return _of_object(TimeSeries.read(name, channel, format="gwf"))[0].load()

    name = os.path.abspath(os.path.expanduser(path))
    has_checksums = np.fromfile(name, np.uint8, 40)[-1] == 1
    # The frame library crashes the process if it lists the channels of a damaged file.
    try:
        with captured_stderr():
            file = lalframe.FrFileOpenURL(name)
            sound = not has_checksums or lalframe.FrFileCksumValid(lalframe.FrFileOpenURL(name))
    except RuntimeError:
        sound = False
    if not sound:
        raise InputError("the frame file is cut short, damaged or compressed; fetch or unpack it")
    for channel in get_channel_names(name):
        yield Channel(channel, partial(load, channel), "time")


def _of_hdf(path: FilePath) -> Iterator[Channel]:
    def load(name: str, at: int) -> Samples:
        with hdf.open_hdf(path) as file:
            return _of_dataset(file[name])[at].load()

    with hdf.open_hdf(path) as file:
        detector = hdf.member(file, "meta/Detector")
        detector = detector and hdf.decoded(hdf.load(detector, 1))
        for dataset in hdf.datasets(file):
            for at, channel in enumerate(_of_dataset(dataset)):
                yield channel._replace(load=partial(load, dataset.name, at), detector=detector)


def _rate(dataset: h5py.Dataset) -> float | None:
    holders = dataset, dataset.parent, hdf.member(dataset.file, "meta") or dataset.file
    return next((float(h.attrs[key]) for h in holders for key in _RATES if key in h.attrs), None)


def _of_dataset(dataset: h5py.Dataset) -> list[Channel]:
    """Return the channels of a dataset that has a step, an axis beside it or columns of its own."""
    name, attributes = dataset.name.lstrip("/"), dataset.attrs
    values = partial(hdf.load, dataset, limits.STRAIN_SAMPLES)
    # GWOSC's templates are two rows, h+ and h×, with no row of rising times.
    has_rows = dataset.dtype.kind == "f" and dataset.shape and dataset.shape[:-1] == (2,)
    if has_rows and (rate := _rate(dataset)) and not (np.diff(values()[0]) > 0).all():

        def row(at: int) -> Samples:
            return Samples(values()[at], None, 0.0, 1 / rate)

        return [Channel(f"{name}/h{p}", partial(row, at), "time") for at, p in enumerate("+×")]
    fields = dataset.dtype.names or ()
    if dataset.ndim == 2 and dataset.dtype.kind == "f" and 2 <= min(dataset.shape) <= 3:
        fields = ("",) * min(dataset.shape)
    if fields and (not fields[0] or _domain(fields[0])):

        def load(at: int) -> Samples:
            return _of_array(values())[at].load()

        names = [f"{name}/{field or at}" if fields[2:] else name for at, field in enumerate(fields)]
        return [Channel(n, partial(load, at), _domain(fields[0])) for at, n in enumerate(names[1:])]
    if dataset.ndim != 1 or dataset.dtype.kind not in "fc":
        return []
    if key := next((key for key in _STEPS if key in attributes), None):
        unit = hdf.decoded(attributes.get("xunit", "Hz" if key == "delta_f" else "s"))
        scale = {"Hz": 1.0, "s": 1.0, "kHz": 1e3, "ms": 1e-3}[unit]
        start, step = (scale * float(attributes.get(k, 0)) for k in (_STEPS[key], key))
        domain = "frequency" if "Hz" in unit else "time"
        return [Channel(name, lambda: Samples(values(), None, start, step), domain)]
    axes = [key for key in dataset.parent if _domain(key)]
    fitting = (
        k for k in axes if getattr(hdf.member(dataset.parent, k), "shape", 0) == dataset.shape
    )
    beside = next(fitting, axes[0] if axes else None)
    if not beside or _domain(name.rpartition("/")[2]):
        return []
    axis = partial(hdf.load, hdf.member(dataset.parent, beside), limits.SAMPLES)
    paired = lambda: _of_columns([beside, name], [axis(), values()])[0].load()  # noqa: E731
    return [Channel(name, paired, _domain(beside))]


_READERS: dict[str, Callable[[FilePath], Any]] = {
    "text": _of_text,
    "npy": lambda path: _of_array(read_npy(path)),
    "xml": _of_xml,
    "gwf": _of_gwf,
    "hdf": _of_hdf,
}
