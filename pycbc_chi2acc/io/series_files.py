"""Series in frequency or time from any file or object, not yet interpreted as PSD or strain."""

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
from .files import FilePath, form_of, is_path, read_npy, read_text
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
_AXIS_SCALES = {"Hz": 1.0, "s": 1.0, "kHz": 1e3, "KHz": 1e3, "khz": 1e3, "mHz": 1e-3, "ms": 1e-3}
#: A time in units of the total mass: "t/M" or "t (M)".
_IN_MASSES = re.compile(r"/\s*M\b|[(\[]M[)\]]")
#: The attributes in which PyCBC, GWOSC and gwpy keep a dataset's step, each mapped to the attribute
#: that holds its start.
_STEPS = {"delta_f": "f0", "delta_t": "start_time", "Xspacing": "Xstart", "dx": "x0"}
_RATES = "fs", "sample_rate", "sampling_frequency", "srate"
#: The byte of a frame file's header that says whether it has checksums.
_CHECKSUM_BYTE = 39
#: In seconds. A longer step is either in other units, or not a time step.
LONGEST_STEP = 1 / 16
#: Real strain is far below this. Times and geometric strain are far above it.
LARGEST_STRAIN = 1e-10
GEOMETRIC = (
    "the times are in units of the mass; give seconds, or pass the times and the modes to "
    "Waveform.from_modes"
)


class Channel(NamedTuple):
    """One of the series in a source. Its samples are read only if it is chosen."""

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


def check_times(times: np.ndarray, values: np.ndarray) -> None:
    """Refuse times that are not finite or do not rise."""
    if times.shape != values.shape or len(times) < 2:
        raise InputError(f"there are {len(times)} times and {len(values)} values")
    if not np.isfinite(times).all():
        raise InputError(
            f"the time in row {np.isfinite(times).argmin() + 1} is not a finite number"
        )
    wrong = np.flatnonzero(np.diff(times) < 0)
    if wrong.size:
        is_strain = abs(times).max() < LARGEST_STRAIN
        remedy = "add the times as the first column" if is_strain else "sort the rows"
        raise InputError(f"the times do not rise at row {wrong[0] + 2}; {remedy}")


def time_channels(source: Any) -> list[Channel]:
    """Return the series of a source that are not known to be frequency series."""
    channels = [channel for channel in channels_of(source) if channel.domain != "frequency"]
    if not channels:
        raise InputError("this is a frequency series, where strain against time is needed")
    return channels


def _domain(name: str) -> str | None:
    return next((domain for domain, pattern in _AXES.items() if pattern.match(name)), None)


def _of_object(source: Any) -> list[Channel]:
    if found := samples_of(source):
        domain, samples = found
        name = source.name if hasattr(source, "channel") else ""  # gwpy's
        return [Channel(name or "", lambda: samples, domain)]
    if isinstance(source, tuple | list) and len(source) == 2:
        axis, values = source
        if hasattr(axis, "to_value"):
            axis = axis.to_value("Hz")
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
    numeric = [at for at, column in enumerate(columns) if _has_numbers(column)]
    if len(numeric) < 2:
        raise InputError(
            "there is only one column of numbers; add the frequencies (or times) as the first"
        )
    labels = [name or str(at) for at, name in enumerate(names)]
    axis_at = next((at for at in numeric if _domain(names[at])), numeric[0])
    if _IN_MASSES.search(names[axis_at]):
        raise InputError(GEOMETRIC)
    axis = _numbers(columns[axis_at], labels[axis_at]).real.astype(float)
    if unit := _AXIS_UNIT.search(names[axis_at]):
        axis *= _AXIS_SCALES[unit[0]]

    def load(at: int) -> Samples:
        return Samples(_numbers(columns[at], labels[at]), axis)

    channels = []
    for at in numeric:
        is_row_index = at < axis_at and not names[at]  # as pandas writes it
        if at != axis_at and not is_row_index:
            channels.append(Channel(labels[at], partial(load, at), _domain(names[axis_at]), at))
    return channels


def _of_text(path: FilePath) -> list[Channel]:
    names, columns, preamble = read_sheet(read_text(path), limits.SAMPLES)
    rate = re.search(r"([\d.]+) samples per second", preamble)
    if rate and len(columns) == 1:  # GWOSC's layout, whose comments give the times
        gps = re.search(r"starting GPS ([\d.]+)", preamble)
        start = float(gps[1]) if gps else 0.0
        samples = Samples(_numbers(columns[0], "0"), start=start, step=1 / float(rate[1]))
        return [Channel("", lambda: samples, "time", column=0, detector=preamble)]
    is_two_long_rows = len(columns[0]) == 2 and len(columns) > 16 and not any(names)
    if is_two_long_rows:  # as numpy.savetxt writes (frequencies, values)
        return _of_array(np.array(columns))
    return _of_columns(names, columns)


def _of_xml(path: FilePath) -> Iterator[Channel]:
    for name, series in read_frequency_series(path).items():
        yield _of_object(series)[0]._replace(name=name)


def _of_gwf(path: FilePath) -> Iterator[Channel]:
    import lalframe
    from gwpy.timeseries import TimeSeries
    from lalframe.utils.frtools import iter_channels

    def load(channel: str) -> Samples:
        frames = range(lalframe.FrFileQueryNFrame(file))
        length = sum(lalframe.FrFileQueryChanVectorLength(file, channel, at) for at in frames)
        limits.check(f"the length of {channel}", length, limits.STRAIN_SAMPLES, "give less of it")
        return _of_object(TimeSeries.read(name, channel, format="gwf"))[0].load()

    name = os.path.abspath(os.path.expanduser(path))
    has_checksums = np.fromfile(name, np.uint8, _CHECKSUM_BYTE + 1)[-1] == 1
    # The frame library crashes the process if it lists the channels of a damaged file.
    try:
        with captured_stderr():
            file = lalframe.FrFileOpenURL(name)
            sound = not has_checksums or lalframe.FrFileCksumValid(lalframe.FrFileOpenURL(name))
    except RuntimeError:
        sound = False
    if not sound:
        raise InputError("the frame file is cut short, damaged or compressed; fetch or unpack it")
    for channel in iter_channels(name):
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


def _sample_rate(dataset: h5py.Dataset) -> float | None:
    for holder in (dataset, dataset.parent, hdf.member(dataset.file, "meta") or dataset.file):
        for attribute in _RATES:
            if attribute in holder.attrs:
                return float(holder.attrs[attribute])
    return None


def _values(dataset: h5py.Dataset) -> np.ndarray:
    return hdf.load(dataset, limits.STRAIN_SAMPLES)


def _of_dataset(dataset: h5py.Dataset) -> list[Channel]:
    """Return the channels of a dataset, by the first of four layouts that it has."""
    name = dataset.name.lstrip("/")
    if channels := _as_two_polarizations(dataset, name) or _as_table(dataset, name):
        return channels
    if dataset.ndim != 1 or dataset.dtype.kind not in "fc":
        return []
    return _with_a_step(dataset, name) or _beside_an_axis(dataset, name)


def _as_two_polarizations(dataset: h5py.Dataset, name: str) -> list[Channel]:
    """Read GWOSC's templates: a row of h₊ and one of h×, with the sample rate in an attribute."""
    if dataset.dtype.kind != "f" or dataset.ndim != 2 or len(dataset) != 2:
        return []
    rate = _sample_rate(dataset)
    if not rate or (np.diff(_values(dataset)[0]) > 0).all():  # a rising row would be the times
        return []

    def load(row: int) -> Samples:
        return Samples(_values(dataset)[row], step=1 / rate)

    return [
        Channel(f"{name}/h+", partial(load, 0), "time"),
        Channel(f"{name}/h×", partial(load, 1), "time"),
    ]


def _as_table(dataset: h5py.Dataset, name: str) -> list[Channel]:
    """Read two or three plain columns, or named ones, of which the first is the axis."""
    fields = dataset.dtype.names
    if dataset.ndim == 2 and dataset.dtype.kind == "f" and 2 <= min(dataset.shape) <= 3:
        domain = None
        labels = [str(at) for at in range(1, min(dataset.shape))]
    elif fields and _domain(fields[0]):
        domain = _domain(fields[0])
        labels = list(fields[1:])
    else:
        return []

    def load(at: int) -> Samples:
        return _of_array(_values(dataset))[at].load()

    names = [name] if len(labels) == 1 else [f"{name}/{label}" for label in labels]
    return [Channel(each, partial(load, at), domain) for at, each in enumerate(names)]


def _with_a_step(dataset: h5py.Dataset, name: str) -> list[Channel]:
    """Read a series whose attributes give its step and its start."""
    attributes = dataset.attrs
    step_name = next((each for each in _STEPS if each in attributes), None)
    if step_name is None:
        return []
    unit = hdf.decoded(attributes.get("xunit", "Hz" if step_name == "delta_f" else "s"))
    start = _AXIS_SCALES[unit] * float(attributes.get(_STEPS[step_name], 0))
    step = _AXIS_SCALES[unit] * float(attributes[step_name])
    domain = "frequency" if "hz" in unit.lower() else "time"
    return [Channel(name, lambda: Samples(_values(dataset), start=start, step=step), domain)]


def _beside_an_axis(dataset: h5py.Dataset, name: str) -> list[Channel]:
    """Read a series whose frequencies or times are another dataset of its group."""
    axes = {each: hdf.member(dataset.parent, each) for each in dataset.parent if _domain(each)}
    is_an_axis_itself = _domain(name.rpartition("/")[2]) is not None
    if not axes or is_an_axis_itself:
        return []
    as_long = [each for each, axis in axes.items() if getattr(axis, "shape", 0) == dataset.shape]
    axis_name = (as_long or list(axes))[0]

    def load() -> Samples:
        axis = hdf.load(axes[axis_name], limits.SAMPLES)
        return _of_columns([axis_name, name], [axis, _values(dataset)])[0].load()

    return [Channel(name, load, _domain(axis_name))]


_READERS: dict[str, Callable[[FilePath], Any]] = {
    "text": _of_text,
    "npy": lambda path: _of_array(read_npy(path)),
    "xml": _of_xml,
    "gwf": _of_gwf,
    "hdf": _of_hdf,
}
