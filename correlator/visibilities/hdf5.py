"""SelenoFX's visibility file: plain HDF5 with dimension scales. docs/formats.md lists its contents."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from correlator.job.model import Job, JobScan
from correlator.visibilities.layout import ScanLayout
from correlator.visibilities.model import (
    BandVisibilities,
    PhaseCal,
    ScanVisibilities,
    ToneStream,
    channel_frequencies,
)
from correlator.visibilities.scans import Scans
from delaymodel.piecewise import Piecewise
from delaymodel.time import Epoch
from vlbicore import __version__
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError, located

FORMAT, FORMAT_VERSION = "selenofx-visibilities", 1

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


def _put(
    group: Any, name: str, values: Any, axes: Sequence[str] = (), unit: str | None = None, **options: Any
) -> Any:
    """A dataset on axes that this group or one above it has. Without axes it becomes one."""
    if values is not None and len(values) and isinstance(values[0], str):
        values = np.array(values, dtype=h5py.string_dtype())
    dataset = group.create_dataset(name, data=values, **options)
    if unit:
        dataset.attrs["units"] = unit
    if not axes:
        dataset.make_scale(name)
    for dimension, axis in zip(dataset.dims, axes, strict=False):
        owner = group
        while axis not in owner:
            owner = owner.parent
        dimension.attach_scale(owner[axis])
    return dataset


class VisibilityWriter:
    def __init__(self, file: Any, job: Job) -> None:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, selenofx_version=__version__)
        file.attrs.update(job_name=job.path.name, job=job.text)
        self._scans = file.create_group("scans", track_order=True)

    def add_scan(self, scan: JobScan, layout: ScanLayout) -> None:
        """Everything but the data."""
        baselines, integrations = layout.baselines, layout.integrations
        group = self._scans.create_group(scan.name)
        group.attrs.update(
            start=scan.start.iso(), source=scan.source, duration_s=scan.duration_s, t_int_s=scan.t_int_s
        )
        names, times = (
            [receiver.name for receiver in scan.receivers],
            (np.arange(integrations) + 0.5) * scan.t_int_s,
        )
        _put(group, "time", times, unit="s")
        _put(group, "station", names)
        _put(group, "baseline", [f"{names[a]}-{names[b]}" for a, b in baselines])
        first, second = np.array(baselines, dtype=np.int32).T
        _put(group, "station1", first, ["baseline"])
        _put(group, "station2", second, ["baseline"])
        _put(group, "axis", list("uvw"))
        own = np.array([[scan.polynomials.piecewise(q, name, scan.start)(times) for q in "uvw"] for name in names])
        _put(group, "uvw", (own[first] - own[second]).transpose(2, 0, 1), ["time", "baseline", "axis"], "m")
        if scan.tones_hz:
            _put(group, "tone", scan.tones_hz, unit="Hz")
        if scan.light_time:
            group.attrs["doppler"] = -float(scan.light_time.derivative()(scan.duration_s / 2))
        _write_model(group, scan)

        bands = group.create_group("bands", track_order=True)
        for index, (band, shape) in enumerate(zip(scan.bands, layout.bands, strict=True)):
            own = bands.create_group(str(index))
            own.attrs.update(lower_edge_hz=band.lower_hz, width_hz=band.width_hz, averaged=band.averaged)
            _put(
                own,
                "frequency",
                channel_frequencies(band.lower_hz, band.width_hz, band.n_chan, band.averaged),
                unit="Hz",
            )
            _put(own, "product", shape.products)
            _put(own, "polarisation", shape.polarisations)
            _put(own, "level", ["-high", "-low", "+low", "+high"])
            if shape.comb_hz.size:
                _put(own, "comb", np.arange(shape.comb_hz.shape[-1]))
                _put(own, "phase_cal_frequency", shape.comb_hz, ["station", "polarisation", "comb"], "Hz")
        for stream in layout.streams:
            own = group.create_group(f"tones/{stream.tone}")
            own.attrs.update(
                frequency_hz=scan.tones_hz[stream.tone], band=stream.band, interval_s=stream.interval_s
            )
            _put(own, "sample", (np.arange(stream.samples) + 0.5) * stream.interval_s, unit="s")
            hands = _put(own, "polarisation", layout.bands[stream.band].polarisations)
            size = (stream.samples, len(names), len(hands))
            _put(own, "stream", None, ["sample", "station", "polarisation"], "1", shape=size, dtype=np.complex64)

    def add_to_streams(self, scan: str, streams: Mapping[str, tuple[int, FloatArray]]) -> None:
        """Each from its own first sample, which may already hold the share of the block before."""
        for path, (first, values) in streams.items():
            dataset = self._scans[scan][path]
            values = values[: len(dataset) - first].copy()
            values[:1] += dataset[first : first + 1]
            dataset[first : first + len(values)] = values

    def write(self, scan: str, first: int, block: Mapping[str, FloatArray]) -> None:
        """Datasets by their path under the scan, from integration `first` on."""
        group = self._scans[scan]
        for path, values in block.items():
            if path not in group:
                parent, _, name = path.rpartition("/")
                shape = (len(group["time"]), *values.shape[1:])
                _put(group[parent], name, None, *_BLOCK_DATASETS[name], shape=shape, dtype=values.dtype)
            group[path][first : first + len(values)] = values


def _write_model(group: Any, scan: JobScan) -> None:
    polynomials, names = scan.polynomials, [receiver.name for receiver in scan.receivers]
    model = group.create_group("model")
    model.attrs["interval_s"] = polynomials.interval_s
    _put(model, "piece", [start - scan.start for start in polynomials.starts], unit="s")
    _put(model, "power", np.arange(polynomials.coefficients["delay"].shape[-1]))
    columns = [polynomials.stations.index(name) for name in names]
    for quantity, coefficients in polynomials.coefficients.items():
        _put(model, quantity, coefficients[:, columns], ["piece", "station", "power"], _MODEL_UNITS[quantity])
    if scan.light_time:
        path = group.create_group("light_time")
        _put(path, "piece", scan.light_time.starts_s, unit="s")
        _put(path, "power", np.arange(scan.light_time.coefficients.shape[1]))
        _put(path, "delay", scan.light_time.coefficients, ["piece", "power"], "s")

    # Adding zero times the sum of all the clocks puts each on the same pieces and powers.
    every = sum((receiver.clock for receiver in scan.receivers), Piecewise.single(0))
    nothing = Piecewise(every.starts_s, 0 * every.coefficients)
    clocks = group.create_group("clock")
    _put(clocks, "piece", every.starts_s, unit="s")
    _put(clocks, "power", np.arange(every.coefficients.shape[1]))
    coefficients = np.stack([(receiver.clock + nothing).coefficients for receiver in scan.receivers], axis=1)
    _put(clocks, "delay", coefficients, ["piece", "station", "power"], "s")


@contextmanager
def create_visibility_file(path: Path, job: Job) -> Iterator[VisibilityWriter]:
    with h5py.File(path, "w", locking=False) as file:
        yield VisibilityWriter(file, job)


@contextmanager
def open_visibility_file(path: Path) -> Iterator[Any]:
    """The checked file. Anything amiss inside it becomes an `InputError`."""
    if not path.is_file():
        raise InputError("no such file", path)
    try:
        with h5py.File(path, "r", locking=False) as file, located(path):
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"is HDF5, but its 'format' is {file.attrs.get('format')!r}; expected '{FORMAT}'")
            if file.attrs["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"has format version {file.attrs['format_version']}, "
                    f"and this SelenoFX reads {FORMAT_VERSION}; upgrade it"
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, AttributeError) as error:
        raise InputError(f"is damaged, or is not a visibility file: {error}", path) from None


def read_hdf5(path: Path) -> Scans:
    def read(name: str) -> ScanVisibilities:
        with open_visibility_file(path) as file:
            return _read_scan(name, file["scans"][name])

    with open_visibility_file(path) as file:
        return Scans((name, partial(read, name)) for name in file["scans"])


def _read_scan(name: str, group: Any) -> ScanVisibilities:
    stations, first, second = tuple(group["station"].asstr()), group["station1"][:], group["station2"][:]
    model, clocks = (
        {station: Piecewise(own["piece"][:], own["delay"][:, i]) for i, station in enumerate(stations)}
        for own in (group["model"], group["clock"])
    )
    streams = [
        ToneStream(
            own.attrs["frequency_hz"],
            own.attrs["interval_s"],
            tuple(own["polarisation"].asstr()),
            own["stream"][:],
        )
        for own in group.get("tones", {}).values()
    ]
    return ScanVisibilities(
        name=name,
        source=group.attrs["source"],
        start=Epoch.parse(group.attrs["start"]),
        duration_s=float(group.attrs["duration_s"]),
        t_int_s=float(group.attrs["t_int_s"]),
        time_s=group["time"][:],
        stations=stations,
        baselines=tuple(zip(first.tolist(), second.tolist(), strict=True)),
        bands=tuple(_read_band(group["bands"][key], first, second) for key in sorted(group["bands"], key=int)),
        delays={station: model[station] + clocks[station] for station in stations},
        clocks=clocks,
        streams=tuple(streams),
        uvw_m=group["uvw"][:],
        tones_hz=tuple(group["tone"][:].tolist()) if "tone" in group else (),
        doppler=float(group.attrs["doppler"]) if "doppler" in group.attrs else None,
    )


def _read_band(group: Any, first: FloatArray, second: FloatArray) -> BandVisibilities:
    products, hands = tuple(group["product"].asstr()), list(group["polarisation"].asstr())
    each = group["efficiency"][:]
    left, right = ([hands.index(product[side]) for product in products] for side in (0, 1))
    efficiency = np.sqrt(each[:, first][..., left] * each[:, second][..., right])
    efficiency[:, (first == second)[:, None] & np.equal(left, right)] = 1
    combs = {}
    if "phase_cal" in group:
        frequencies, tones = group["phase_cal_frequency"][:], group["phase_cal"][:]
        for station, hand in np.argwhere(np.isfinite(frequencies[..., 0])).tolist():
            own = np.isfinite(frequencies[station, hand])
            combs[station, hands[hand]] = PhaseCal(frequencies[station, hand, own], tones[:, station, hand, own])
    return BandVisibilities(
        phase_cal=combs,
        frequency_hz=group["frequency"][:],
        width_hz=float(group.attrs["width_hz"]),
        products=products,
        vis=group["vis"][:],
        weight=group["weight"][:],
        centroid_s=group["centroid"][:],
        efficiency=efficiency,
        averaged=int(group.attrs["averaged"]),
    )
