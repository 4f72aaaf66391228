"""Writing SelenoFX's visibility file: plain HDF5 with dimension scales. docs/formats.md lists its contents."""

import io
import math
import os
import zlib
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from correlator.job.model import SAME_FREQUENCY_HZ, Band, Comb, Job, JobScan, Receiver
from correlator.visibilities.geometry import eop_rows, scan_stations, source_direction
from correlator.visibilities.layout import ARITHMETICS, ScanLayout
from correlator.visibilities.model import Acquisition, channel_frequencies, channel_holds
from delaymodel import Piecewise, Schedule
from vlbicore import __version__
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.console import note_once
from vlbicore.errors import InputError

FORMAT = "selenofx-visibilities"
# Of a file with steered streams, rival transmitters, unknown clocks or a window. Any other is version 1.
FORMAT_VERSION = 2
_CHUNK_BYTES = 1 << 16  # small, because a chunk that a block only partly fills is read and written again
_WAITING_BYTES = 1 << 22
_SENT_BYTES = 1 << 22
_MOST_NAMES = 1024

# The axes and the unit of each dataset that is written a block of time at a time.
_BLOCK_DATASETS = {
    "vis": (("time", "baseline", "product", "frequency"), "1"),
    "weight": (("time", "baseline", "product"), "1"),
    "centroid": (("time", "baseline", "product"), "s"),
    "efficiency": (("time", "station", "polarisation"), "1"),
    "power": (("time", "station", "polarisation"), "1"),
    "states": (("time", "station", "polarisation", "level"), "1"),
    "phase_cal": (("time", "station", "polarisation", "comb"), "1"),
}
EOP_UNITS = {"pole_x": "arcsec", "pole_y": "arcsec", "ut1_utc": "s"}
_MODEL_UNITS = {
    "delay": "s",
    "dry": "s",
    "wet": "s",
    "azimuth": "deg",
    "elevation": "deg",
    "u": "m",
    "v": "m",
    "w": "m",
}


class _Folder:
    """An HDF5 group that keeps what it holds open, because the library is slow to find things by name."""

    def __init__(self, group: Any, above: "_Folder | None" = None) -> None:
        self.group = group
        self.attrs = group.attrs
        self.items: dict[str, Any] = {}
        self.axes: ChainMap[str, Any] = above.axes.new_child() if above else ChainMap()

    def folder(self, name: str, **options: Any) -> "_Folder":
        if name not in self.items:
            self.items[name] = _Folder(self.group.create_group(name, **options), self)
        return self.items[name]

    def find(self, path: str) -> Any:
        first, _, rest = path.partition("/")
        return self.items[first].find(rest) if rest else self.items.get(first)

    def put(
        self, name: str, values: Any, axes: Sequence[str] = (), unit: str | None = None, **options: Any
    ) -> Any:
        """A dataset on axes that this group or one above it has. Without axes it becomes one."""
        if values is not None and len(values) and isinstance(values[0], str):
            values = np.array(values, dtype=h5py.string_dtype())
        else:
            values = None if values is None else np.asarray(values)
            options |= _checksummed(options.get("shape") or values.shape, options.get("dtype") or values.dtype)
        self.items[name] = dataset = self.group.create_dataset(name, data=values, **options)
        if unit:
            dataset.attrs["units"] = unit
        if not axes:
            dataset.make_scale(name)
            self.axes[name] = dataset
        for dimension, axis in zip(dataset.dims, axes, strict=False):
            dimension.attach_scale(self.axes[axis])
        return dataset


def _checksummed(shape: tuple[int, ...], dtype: Any) -> dict[str, Any]:
    """Chunks, of whole rows where they fit, whose checksums make a damaged file fail to read."""
    if not math.prod(shape):
        return {}
    chunk = list(shape)
    for axis, length in enumerate(shape):
        pieces = math.ceil(math.prod(chunk) * np.dtype(dtype).itemsize / _CHUNK_BYTES)
        chunk[axis] = max(length // pieces, 1)
    return {"chunks": tuple(chunk), "fletcher32": True}


def text_checksum(scan: Any) -> int:
    """HDF5 has no checksum of its own for text."""
    parts = [scan, *scan["bands"].values(), *scan.get("tones", {}).values()]
    lists = (
        part[name] for part in parts for name in ("station", "mount", "product", "polarisation") if name in part
    )
    words = [
        scan.attrs["source"],
        scan.attrs["start"],
        *(word for own in lists for word in own.asstr()[:_MOST_NAMES]),
    ]
    return zlib.crc32("\n".join(words).encode(errors="replace"))


class VisibilityWriter:
    def __init__(self, file: Any, job: Job) -> None:
        file.attrs.update(format_version=1, selenofx_version=__version__)
        file.attrs.update(job_name=job.path.name, job=job.text)
        self._root = file.attrs
        self.scans = file.create_group("scans", track_order=True)
        self._schedule = job.schedule

    def needs_version(self, version: int) -> None:
        self._root["format_version"] = max(version, int(self._root["format_version"]))

    def add_scan(self, scan: JobScan, layout: ScanLayout, acquisition: Acquisition | None = None) -> "ScanWriter":
        """Everything but the data, which go to the writer that is returned."""
        baselines = layout.baselines
        integrations = layout.integrations
        group = _Folder(self.scans.create_group(scan.name))
        group.attrs.update(
            start=scan.start.iso(), source=scan.source, duration_s=scan.duration_s, t_int_s=scan.t_int_s
        )
        names = [receiver.name for receiver in scan.receivers]
        times = (np.arange(integrations) + 0.5) * scan.t_int_s
        group.put("time", times, unit="s")
        group.put("station", names)
        group.put("baseline", [f"{names[a]}-{names[b]}" for a, b in baselines])
        first, second = np.array(baselines, dtype=np.int32).T
        group.put("station1", first, ["baseline"])
        group.put("station2", second, ["baseline"])
        group.put("axis", list("uvw"))
        uvw = np.array([[scan.polynomials.piecewise(q, name, scan.start)(times) for q in "uvw"] for name in names])
        group.put("uvw", (uvw[first] - uvw[second]).transpose(2, 0, 1), ["time", "baseline", "axis"], "m")
        if scan.tones_hz:
            group.put("tone", scan.tones_hz, unit="Hz")
        if scan.spread:
            group.attrs["spread_centres_hz"] = scan.spread.centres_hz
            group.attrs.update(chip_rate_hz=scan.spread.chip_rate_hz, roll_off=scan.spread.roll_off)
        if scan.light_time:
            group.attrs["doppler"] = -float(scan.light_time.derivative()(scan.duration_s / 2))
        if unknown := [place for place, receiver in enumerate(scan.receivers) if not receiver.clock_is_known]:
            group.attrs["unknown_clocks"] = unknown
            self.needs_version(FORMAT_VERSION)
        _write_model(group, scan)
        if acquisition:
            _write_acquisition(group, acquisition)
            if acquisition.steering or acquisition.rivals_hz:
                self.needs_version(FORMAT_VERSION)
        if self._schedule:
            _write_geometry(group, scan, self._schedule)

        bands = group.folder("bands", track_order=True)
        for index, (band, shape) in enumerate(zip(scan.bands, layout.bands, strict=True)):
            own = bands.folder(str(index))
            own.attrs.update(lower_edge_hz=band.lower_hz, width_hz=band.width_hz, averaged=band.averaged)
            own.put(
                "frequency",
                channel_frequencies(band.lower_hz, band.width_hz, band.n_chan, band.averaged),
                unit="Hz",
            )
            own.put("product", shape.products)
            own.put("polarisation", shape.polarisations)
            own.put("level", ["-high", "-low", "+low", "+high"])
            own.attrs["lo_hz"] = _zero_edge(scan, band)
            if band.joins_hz:
                own.attrs["joins_hz"] = band.joins_hz
            if scan.fft_window:
                own.attrs["window"] = scan.fft_window
                self.needs_version(FORMAT_VERSION)
            if shape.comb_hz.size:
                combs = [_comb_of(receiver, band) for receiver in scan.receivers]
                own.put("phase_cal_spacing", [comb.spacing_hz for comb in combs], ["station"], "Hz")
                own.put("phase_cal_offset", [comb.offset_hz for comb in combs], ["station"], "Hz")
                own.put("comb", np.arange(shape.comb_hz.shape[-1]))
                own.put("phase_cal_frequency", shape.comb_hz, ["station", "polarisation", "comb"], "Hz")
        for stream in layout.streams:
            own = group.folder("tones").folder(str(stream.tone))
            own.attrs.update(
                frequency_hz=scan.tones_hz[stream.tone], band=stream.band, interval_s=stream.interval_s
            )
            own.put("sample", (np.arange(stream.samples) + 0.5) * stream.interval_s, unit="s")
            hands = own.put("polarisation", layout.bands[stream.band].polarisations)
            size = (stream.samples, len(names), len(hands))
            own.put("stream", None, ["sample", "station", "polarisation"], "1", shape=size, dtype=np.complex64)
        group.attrs["text_crc32"] = text_checksum(group.group)
        return ScanWriter(group)


class ScanWriter:
    """Takes the data of one scan."""

    def __init__(self, scan: _Folder) -> None:
        self._scan = scan
        self._waiting: list[Mapping[str, FloatArray]] = []
        self._kernels: dict[str, int] = {}  # by band

    def add_to_streams(self, streams: Mapping[str, tuple[int, FloatArray]]) -> None:
        """Each from its own first sample, which may already hold the share of the block before."""
        for path, (first, values) in streams.items():
            dataset = self._scan.find(path)
            values = values[: len(dataset) - first].copy()
            values[:1] += dataset[first : first + 1]
            dataset[first : first + len(values)] = values

    def write(self, first: int, block: Mapping[str, FloatArray]) -> None:
        """Datasets by their path under the scan, from integration `first` on. Blocks come in order.

        Small ones are saved up, because each write costs the library as much as 100 kB do. The first is
        written at once, and so is the last but one, while the threads still have work.
        """
        self._waiting.append(block)
        count = len(next(iter(block.values())))
        end = first + count
        size = sum(values.nbytes for values in block.values())
        if first and end + count < len(self._scan.axes["time"]) and len(self._waiting) * size < _WAITING_BYTES:
            return
        for path in block:
            values = np.concatenate([own[path] for own in self._waiting]) if self._waiting[1:] else block[path]
            parent, _, name = path.rpartition("/")
            if name == "kernels":
                self._note_kernels(parent, values)
                continue
            if (dataset := self._scan.find(path)) is None:
                shape = (len(self._scan.axes["time"]), *values.shape[1:])
                dataset = self._scan.find(parent).put(
                    name, None, *_BLOCK_DATASETS[name], shape=shape, dtype=values.dtype
                )
            dataset[end - len(values) : end] = values
        self._waiting.clear()

    def _note_kernels(self, band: str, kernels: IntArray) -> None:
        so_far = self._kernels.get(band, 0) | int(np.bitwise_or.reduce(kernels))
        if so_far != self._kernels.get(band):
            self._kernels[band] = so_far
            self._scan.find(band).attrs["arithmetic"] = ARITHMETICS[so_far]


def _zero_edge(scan: JobScan, band: Band) -> float:
    """The upper edge if every station recorded just this band as a lower sideband, and else the lower."""
    streams = (stream for receiver in scan.receivers for stream in receiver.streams)
    holders = [channel for stream in streams for channel in stream.channels if channel_holds(channel, band)]
    lower = all(own.sideband == "L" and own.width_hz < band.width_hz + SAME_FREQUENCY_HZ for own in holders)
    return band.lower_hz + band.width_hz if holders and lower and not band.joins_hz else band.lower_hz


def _comb_of(receiver: Receiver, band: Band) -> Comb:
    """Of spacing zero where there is none."""
    holders = (stream for stream in receiver.streams if any(channel_holds(own, band) for own in stream.channels))
    return next((stream.comb for stream in holders if stream.comb), Comb(0.0))


def _write_geometry(group: _Folder, scan: JobScan, schedule: Schedule) -> None:
    try:
        ra, dec = source_direction(schedule, scan)
        rows = eop_rows(schedule, scan.start.mjd)
    except InputError as error:
        note_once(f"the geometry is not kept, so the visibilities cannot be exported: {error}")
        return
    stations = scan_stations(schedule, scan)
    group.attrs.update(ra_deg=math.degrees(ra), dec_deg=math.degrees(dec))
    group.put("coordinate", list("xyz"))
    middle = scan.start + scan.duration_s / 2
    positions = [schedule.model.place_of(station, middle) for station in stations]
    group.put("position", positions, ["station", "coordinate"], "m")
    group.put("mount", [station.mount for station in stations], ["station"])
    group.put("axis_offset", [station.axis_offset_m for station in stations], ["station"], "m")
    eop = group.folder("eop")
    eop.put("mjd", rows[:, 0])
    for column, (name, unit) in enumerate(EOP_UNITS.items(), start=1):
        eop.put(name, rows[:, column], ["mjd"], unit)


def _write_polynomial(group: _Folder, name: str, polynomial: Piecewise) -> None:
    group.put("piece", polynomial.starts_s, unit="s")
    group.put("power", np.arange(polynomial.coefficients.shape[1]))
    group.put(name, polynomial.coefficients, ["piece", "power"], "s")


def _write_acquisition(group: _Folder, acquisition: Acquisition) -> None:
    own = group.folder("acquisition")
    own.attrs.update(
        window_hz=acquisition.window_hz, tones_seen=acquisition.tones_seen, offset_hz=acquisition.offset_hz
    )
    if acquisition.rivals_hz:
        own.put("rival", acquisition.rivals_hz, unit="Hz")
    if acquisition.steps_s:
        own.put("step", acquisition.steps_s, unit="s")
    if acquisition.steering:
        _write_polynomial(own, "steering", acquisition.steering)


def _write_model(group: _Folder, scan: JobScan) -> None:
    polynomials = scan.polynomials
    names = [receiver.name for receiver in scan.receivers]
    model = group.folder("model")
    model.attrs["interval_s"] = polynomials.interval_s
    model.put("piece", [start - scan.start for start in polynomials.starts], unit="s")
    model.put("power", np.arange(polynomials.coefficients["delay"].shape[-1]))
    columns = [polynomials.stations.index(name) for name in names]
    for quantity, coefficients in polynomials.coefficients.items():
        model.put(quantity, coefficients[:, columns], ["piece", "station", "power"], _MODEL_UNITS[quantity])
    if scan.light_time:
        _write_polynomial(group.folder("light_time"), "delay", scan.light_time)

    # Adding zero times the sum of all the clocks puts each on the same pieces and powers.
    every = sum((receiver.clock for receiver in scan.receivers), Piecewise.single(0))
    nothing = Piecewise(every.starts_s, 0 * every.coefficients)
    clocks = group.folder("clock")
    clocks.put("piece", every.starts_s, unit="s")
    clocks.put("power", np.arange(every.coefficients.shape[1]))
    coefficients = np.stack([(receiver.clock + nothing).coefficients for receiver in scan.receivers], axis=1)
    clocks.put("delay", coefficients, ["piece", "station", "power"], "s")


class _PatientFile(io.FileIO):
    """Keeps a failure to write from the HDF5 library, which cannot close a file after one, and may crash."""

    failure: OSError | None = None
    _sent = 0  # bytes that are on their way to the disk
    _waiting = 0  # and those written since

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        self._waiting += len(whole)
        if self._waiting > _SENT_BYTES:
            self._send_to_disk()
        return len(whole)

    def _send_to_disk(self) -> None:
        """Or else Linux starts on that when the file replaces another, and the end of the run waits.

        Pages that are not yet on the disk stay in the cache, in spite of this advice.
        """
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), self._sent, 0, os.POSIX_FADV_DONTNEED)
                self._sent = os.fstat(self.fileno()).st_size
        self._waiting = 0

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def create_visibility_file(path: Path, job: Job, fingerprint: str = "") -> Iterator[VisibilityWriter]:
    with _PatientFile(path, "w+") as raw:
        try:
            # The layout of HDF5 1.8 is the oldest that has checksums on its own structures.
            with h5py.File(raw, "w", libver=("v108", "v108"), rdcc_nbytes=2 * _CHUNK_BYTES) as file:
                yield VisibilityWriter(file, job)
                file.attrs.update(fingerprint=fingerprint, format=FORMAT)  # last, so that it marks a whole file
        finally:
            if raw.failure:
                raise OSError(raw.failure.errno, raw.failure.strerror, str(path.parent))
