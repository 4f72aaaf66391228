"""Reading SelenoFX's visibility file."""

import io
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from correlator.job.spread import Spread
from correlator.job.windows import COSINES
from correlator.visibilities.gridding import check_delays, room_for
from correlator.visibilities.hdf5 import FORMAT, FORMAT_VERSION, text_checksum
from correlator.visibilities.model import Acquisition, BandVisibilities, PhaseCal, ScanVisibilities, ToneStream
from correlator.visibilities.scans import Scans
from delaymodel import Epoch, Piecewise
from delaymodel.interface import C
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.errors import InputError, located

_HEAP = b"GCOL\1\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # index and size; the heap's own header is as long


class _GuardedFile(io.FileIO):
    """Checks each heap of text as the HDF5 library reads it, because a damaged one makes that loop for ever."""

    def readinto(self, buffer: Any) -> Any:
        start = self.tell()
        count = super().readinto(buffer)
        if bytes(buffer[: len(_HEAP)]) == _HEAP:
            self._check_heap(start)
            self.seek(start + (count or 0))
        return count

    def _entry(self, at: int) -> tuple[int, int]:
        self.seek(at)
        return _HEAP_ENTRY.unpack(self.read(_HEAP_ENTRY.size).ljust(_HEAP_ENTRY.size, b"\0"))

    def _check_heap(self, start: int) -> None:
        at = start + _HEAP_ENTRY.size
        end = start + self._entry(start)[1]
        whole = end <= self.seek(0, io.SEEK_END)
        while whole and at + _HEAP_ENTRY.size <= end:
            index, size = self._entry(at)
            step = _HEAP_ENTRY.size + -(-size // 8) * 8 if index else size  # index 0 is the free space
            whole = step >= _HEAP_ENTRY.size and at + step <= end
            at = at + step
        if not whole:
            raise OSError(f"the text at byte {start:,} has sizes that do not add up")


@contextmanager
def open_visibility_file(path: Path) -> Iterator[Any]:
    """The checked file. Anything amiss inside it becomes an `InputError`."""
    if not path.is_file():
        raise InputError("no such file", path)
    try:
        with _GuardedFile(path) as raw, h5py.File(raw, "r") as file, located(path):
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"is HDF5, but its 'format' is {file.attrs.get('format')!r}; expected '{FORMAT}'")
            if file.attrs["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"has format version {file.attrs['format_version']}, "
                    f"and this SelenoFX reads 1 to {FORMAT_VERSION}; upgrade it"
                )
            yield file
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(f"is damaged, or is not a visibility file: {error}", path) from None


def dataset(group: Any, name: str, *shape: int | None) -> Any:
    """Checked against the lengths of its axes, of which None may be any, and against the file's size."""
    found = group[name]
    if len(found.shape) != len(shape) or any(n not in (None, m) for n, m in zip(shape, found.shape, strict=True)):
        expected = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{found.name} has the shape {found.shape}; expected ({expected})")
    if found.nbytes > 1 << 20 and found.nbytes > room_for(group.file.id.get_filesize()):
        raise InputError(f"{found.name} would take {found.nbytes:,} bytes, far more than the file holds")
    return found


def names(group: Any, name: str) -> tuple[str, ...]:
    return tuple(dataset(group, name, None).asstr()[:])


def scan_group(file: Any, name: str) -> Any:
    group = file["scans"][name]
    if "text_crc32" in group.attrs and group.attrs["text_crc32"] != text_checksum(group):
        raise InputError(
            f"the names or the start of scan {name} are not as they were written, so the file is damaged; "
            "if they were changed on purpose, delete the scan's attribute text_crc32"
        )
    return group


def scan_baselines(group: Any) -> tuple[IntArray, IntArray]:
    first = dataset(group, "station1", None)[:]
    both = np.array([first, dataset(group, "station2", len(first))[:]])
    if both.dtype.kind not in "iu" or both.min() < 0 or both.max() >= len(group["station"]):
        raise InputError(f"{group.name}/station1 or station2 is not a place in its list of stations")
    return both[0], both[1]


def station_polynomials(group: Any, name: str, stations: tuple[str, ...]) -> dict[str, Piecewise]:
    starts = dataset(group, "piece", None)[:]
    coefficients = dataset(group, name, len(starts), len(stations), None)[:]
    return {station: Piecewise(starts, coefficients[:, i]) for i, station in enumerate(stations)}


def band_groups(group: Any) -> list[Any]:
    return [group["bands"][key] for key in sorted(group["bands"], key=int)]


def paired(
    each: FloatArray, hands: tuple[str, ...], products: tuple[str, ...], first: IntArray, second: IntArray
) -> FloatArray:
    """The geometric mean of two inputs, from [time, station, polarisation] to [time, baseline, product]."""
    left, right = ([hands.index(product[side]) for product in products] for side in (0, 1))
    return np.sqrt(np.abs(each[:, first][..., left] * each[:, second][..., right]))


def paired_efficiency(
    each: FloatArray, hands: tuple[str, ...], products: tuple[str, ...], first: IntArray, second: IntArray
) -> FloatArray:
    """An input loses nothing against itself."""
    efficiency = paired(each, hands, products, first, second)
    efficiency[:, np.outer(first == second, [a == b for a, b in map(tuple, products)])] = 1
    return efficiency


def read_hdf5(path: Path) -> Scans:
    def read(name: str) -> ScanVisibilities:
        with open_visibility_file(path) as file:
            return _read_scan(path, name, scan_group(file, name))

    with open_visibility_file(path) as file:
        return Scans((name, partial(read, name)) for name in file["scans"])


def _read_scan(path: Path, name: str, group: Any) -> ScanVisibilities:
    stations = names(group, "station")
    first, second = scan_baselines(group)
    time_s = dataset(group, "time", None)[:]
    duration_s = float(group.attrs["duration_s"])
    model, clocks = (station_polynomials(group[part], "delay", stations) for part in ("model", "clock"))
    delays = {station: model[station] + clocks[station] for station in stations}
    check_delays(delays, duration_s)
    light_time = _polynomial(group["light_time"], "delay") if "light_time" in group else None
    acquisition = _read_acquisition(group["acquisition"]) if "acquisition" in group else None
    steering = acquisition.steering if acquisition else None
    return ScanVisibilities(
        name=name,
        source=group.attrs["source"],
        start=Epoch.parse(group.attrs["start"]),
        duration_s=duration_s,
        t_int_s=float(group.attrs["t_int_s"]),
        time_s=time_s,
        stations=stations,
        baselines=tuple(zip(first.tolist(), second.tolist(), strict=True)),
        bands=tuple(_read_band(own, len(time_s), len(stations), first, second) for own in band_groups(group)),
        delays=delays,
        clocks=clocks,
        unknown_clocks=tuple(stations[place] for place in group.attrs.get("unknown_clocks", ())),
        streams=tuple(
            _stream(path, own, len(stations), light_time, steering) for own in group.get("tones", {}).values()
        ),
        uvw_m=dataset(group, "uvw", len(time_s), len(first), 3)[:],
        tones_hz=tuple(dataset(group, "tone", None)[:].tolist()) if "tone" in group else (),
        doppler=float(group.attrs["doppler"]) if "doppler" in group.attrs else None,
        spread=_spread(group.attrs),
        acquisition=acquisition,
        positions_m=dataset(group, "position", len(stations), 3)[:] if "position" in group else None,
        direction_rad=_direction(group.attrs),
        distance_m=C * float(light_time(duration_s / 2)) if light_time else None,
    )


def _direction(attributes: Any) -> tuple[float, float] | None:
    if "ra_deg" not in attributes:
        return None
    return float(np.radians(attributes["ra_deg"])), float(np.radians(attributes["dec_deg"]))


def _polynomial(group: Any, name: str) -> Piecewise:
    starts = dataset(group, "piece", None)[:]
    coefficients = dataset(group, name, len(starts), None)[:]
    if not (coefficients.size and np.isfinite(coefficients).all() and np.isfinite(starts).all()):
        raise InputError(f"{group.name}/{name} is empty or not finite; expected a polynomial")
    return Piecewise(starts, coefficients)


def _read_acquisition(group: Any) -> Acquisition:
    lowest_hz, highest_hz = map(float, group.attrs["window_hz"])
    return Acquisition(
        window_hz=(lowest_hz, highest_hz),
        tones_seen=int(group.attrs["tones_seen"]),
        offset_hz=float(group.attrs["offset_hz"]),
        rivals_hz=tuple(dataset(group, "rival", None)[:].tolist()) if "rival" in group else (),
        steering=_polynomial(group, "steering") if "steering" in group else None,
        steps_s=tuple(dataset(group, "step", None)[:].tolist()) if "step" in group else (),
    )


def _spread(attrs: Any) -> Spread | None:
    if "spread_centres_hz" not in attrs:
        return None
    return Spread(attrs["spread_centres_hz"], float(attrs["chip_rate_hz"]), float(attrs["roll_off"]))


def _read_band(group: Any, times: int, stations: int, first: IntArray, second: IntArray) -> BandVisibilities:
    products, hands = names(group, "product"), names(group, "polarisation")
    frequency_hz = dataset(group, "frequency", None)[:]
    shape = (times, len(first), len(products))
    combs = {}
    if "phase_cal" in group:
        frequencies = dataset(group, "phase_cal_frequency", stations, len(hands), None)[:]
        tones = dataset(group, "phase_cal", times, *frequencies.shape)[:]
        for station, hand in np.argwhere(np.isfinite(frequencies[..., 0])).tolist():
            own = np.isfinite(frequencies[station, hand])
            combs[station, hands[hand]] = PhaseCal(frequencies[station, hand, own], tones[:, station, hand, own])
    each = dataset(group, "efficiency", times, stations, len(hands))[:]
    return BandVisibilities(
        phase_cal=combs,
        frequency_hz=frequency_hz,
        width_hz=float(group.attrs["width_hz"]),
        products=products,
        vis=dataset(group, "vis", *shape, len(frequency_hz))[:],
        weight=dataset(group, "weight", *shape)[:],
        centroid_s=dataset(group, "centroid", *shape)[:],
        efficiency=paired_efficiency(each, hands, products, first, second),
        averaged=int(group.attrs["averaged"]),
        lo_hz=float(group.attrs["lo_hz"]) if "lo_hz" in group.attrs else None,
        window=_window(group),
        arithmetic=str(group.attrs.get("arithmetic", "float32")),
    )


def _window(group: Any) -> str | None:
    window = group.attrs.get("window")
    if window is not None and str(window) not in COSINES:
        raise ValueError(f"the window of {group.name} is '{window}'; expected {' or '.join(COSINES)}")
    return None if window is None else str(window)


class _StoredStream(ToneStream):
    """Its samples can be far larger than the scan's spectra, so they are read when they are first used."""

    @property
    def samples(self) -> ComplexArray:
        if callable(stored := vars(self)["stored"]):
            vars(self)["stored"] = stored = stored()
        return stored

    @samples.setter
    def samples(self, stored: ComplexArray | Callable[[], ComplexArray]) -> None:
        vars(self)["stored"] = stored


def _stream(
    path: Path, group: Any, stations: int, light_time: Piecewise | None, steering: Piecewise | None
) -> ToneStream:
    hands = names(group, "polarisation")
    place = group.name

    def read() -> ComplexArray:
        with open_visibility_file(path) as file:
            return dataset(file[place], "stream", None, stations, len(hands))[:]

    later: Any = read
    frequency_hz = float(group.attrs["frequency_hz"])
    return _StoredStream(frequency_hz, float(group.attrs["interval_s"]), hands, later, light_time, steering)
