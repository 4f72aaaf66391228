"""SelenoFX's own job file."""

import glob
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from correlator.job.centres import with_centres
from correlator.job.delays import own_delays, with_site
from correlator.job.difx_flags import apply_flags, note_idle_flags
from correlator.job.header_bands import with_header_bands
from correlator.job.limits import check_channels, check_delays, check_stations
from correlator.job.model import Band, Centre, Channel, Comb, Job, JobScan, Offsets, Receiver, Stream
from correlator.job.output_bands import common_spans, joins_of, tile
from correlator.job.schema import BandsEntry, JobFile, StreamEntry
from correlator.job.simulated_rdef import as_rdef
from correlator.job.simulation.model import Simulation
from correlator.job.spread import Spread
from correlator.job.spread_keys import split_signal
from correlator.job.yaml_simulation import build_simulation
from correlator.rdef import looks_like_rdef
from delaymodel import Epoch, Scan, SourcePolynomials
from delaymodel.interface import build_clock, build_schedule
from vlbicore.console import note
from vlbicore.errors import InputError, located
from vlbicore.yamlfile import Document, read_yaml

_NO_BANDS = "'bands' is missing; only RDEF recordings give their own"
_NOT_FOR_RDEF = (
    "bands",
    "threads",
    "channels",
    "bit_order",
    "fanout",
    "oversampling",
    "lo_offsets",
    "clock_offsets",
)


def read_yaml_job(path: Path, site: str | None = None, n_chan: int | None = None) -> Job:
    """`n_chan` replaces the file's, and its averaging. RDEF bands depend on it."""
    document = read_yaml(path)
    file = document.validate(JobFile)
    with document.at("stations"):
        check_stations(len(file.stations))
    schedule = with_site(build_schedule(document, file), site)
    delays = own_delays(schedule, path)
    with document.at("bands"):
        channels = _channels(file.bands or [])
    if len(set(channels)) < len(channels):
        raise document.error(("bands",), "a band is listed twice")
    averaged = 1 if n_chan else file.average
    n_chan = n_chan or file.n_chan
    bands = tuple(dict.fromkeys(Band(c.lower_hz, c.width_hz, n_chan, averaged) for c in channels))
    simulation = build_simulation(document, file, schedule) if "simulate" in file.model_fields_set else None
    first = min(scan.start for scan in schedule.scans)
    streams = _streams(document, file, channels, simulation, Epoch(first.mjd, math.floor(first.seconds)))
    has_rdef = any(stream.format == "rdef" for own in streams.values() for stream in own)
    if file.output_bands:
        with document.at("output_bands"):
            if has_rdef or (simulation and simulation.entry.layout == "rdef"):
                raise InputError("'output_bands' does not apply to RDEF, whose headers give the bands")
            if simulation:
                simulation = replace(simulation, bands=tuple((band.lower_hz, band.width_hz) for band in bands))
            bands = _output_bands(file, list(streams.values()), n_chan, averaged)
    if not (bands or has_rdef):
        raise document.error((), _NO_BANDS)

    clocks = {key.upper(): build_clock(entry.clock, first) for key, entry in file.stations.items()}
    tones: dict[str, tuple[float, ...]] = {}
    spreads: dict[str, Spread | None] = {}
    for key, source in file.sources.items():
        with document.at("sources", key, "spread"):
            tones[key.upper()], spreads[key.upper()] = split_signal(source.tones, source.spread)
    searches_hz = {key.upper(): source.search for key, source in file.sources.items()}
    scans = []
    for i, (scan, model) in enumerate(zip(schedule.scans, delays.scans, strict=True)):
        with document.at("scans", i):
            up = stations_up(scan, model.centres[0])
        receivers = []
        for name in scan.stations:
            own = streams[name] if name in up else ()
            if simulation:
                own = tuple(replace(stream, files=(simulation.recording(scan.name, name),)) for stream in own)
            receivers.append(Receiver(name, own, clocks[name].since(scan.start)))
        centres = []
        for target, polynomials in zip((scan.target, *scan.other_centres), model.centres, strict=True):
            key = target.name.upper()
            signal = (tones.get(key, ()), spreads.get(key), searches_hz.get(key))
            centres.append(Centre(target.name, polynomials, polynomials.light_time_since(scan.start), *signal))
        whole = JobScan(
            name=scan.name, start=scan.start, duration_s=scan.duration_s, t_int_s=file.t_int,
            receivers=tuple(receivers), bands=bands, cross_hands=file.cross_hands,
            fft_window=None if file.window == "none" else file.window, **vars(centres[0]),
        )  # fmt: skip
        scans.append(with_centres(whole, model, centres[1:]))
    if simulation and simulation.entry.layout == "rdef":
        simulation = replace(simulation, bands=tuple((band.lower_hz, band.width_hz) for band in bands))
        with document.at("simulate"):
            scans = [as_rdef(own, simulation) for own in scans]
    flags = {key.upper(): [flag.span() for flag in entry.flags] for key, entry in file.stations.items()}
    note_idle_flags(flags, scans, path)
    if has_rdef:
        with located(path):
            for filled in scans:
                check_delays(filled)
            scans = with_header_bands(scans, n_chan, averaged)
    job = Job(path, document.text, tuple(scans), schedule, simulation)
    if not any(flags.values()):
        return job
    flagged = [
        replace(own, receivers=tuple(apply_flags(r, flags, own.start, own.duration_s) for r in own.receivers))
        for own in scans
    ]
    return job.narrowed_to(flagged) if simulation else job.with_scans(flagged)


def stations_up(scan: Scan, polynomials: SourcePolynomials) -> list[str]:
    """Those with the source above the horizon at some time in the scan."""
    times = np.linspace(0, scan.duration_s, 33)
    highest = {name: polynomials.piecewise("elevation", name, scan.start)(times).max() for name in scan.stations}
    up = [name for name, elevation in highest.items() if elevation > 0]
    where = f"{scan.target.name} is below the horizon"
    if not up:
        best = max(highest, key=lambda name: highest[name])
        raise InputError(
            f"{where} at every station at {scan.start} (at best {highest[best]:.1f}° at {best}); "
            "expected a time, in UTC, when it is up"
        )
    if down := [name for name in scan.stations if name not in up]:
        note(f"scan {scan.name}: {where} at {', '.join(down)}, which will have no data")
    return up


def _channels(entries: Sequence[BandsEntry]) -> tuple[Channel, ...]:
    check_channels(sum(len(entry.edges) * len(entry.polarisations) for entry in entries))
    return tuple(
        Channel(edge, entry.width, entry.sideband, polarisation)
        for entry in entries
        for edge in entry.edges
        for polarisation in entry.polarisations
    )


def _output_bands(
    file: JobFile, stations: list[tuple[Stream, ...]], n_chan: int, averaged: int
) -> tuple[Band, ...]:
    passbands = [[channel.passband_hz for stream in own for channel in stream.channels] for own in stations]
    spans = common_spans(passbands, min(2, len(stations)))
    bands = []
    for entry in file.output_bands:
        check_channels(len(entry.edges) or int(sum(upper - lower for lower, upper in spans) / entry.width))
        edges_hz = entry.edges or [lower_hz for lower_hz, _ in tile(spans, entry.width)]
        if not edges_hz:
            raise InputError(f"no two stations record {entry.width / 1e6:g} MHz without a gap")
        for lower_hz in edges_hz:
            if (joins_hz := joins_of((lower_hz, lower_hz + entry.width), passbands)) is None:
                span = f"{lower_hz / 1e6:.10g} to {(lower_hz + entry.width) / 1e6:.10g} MHz"
                raise InputError(f"no two stations record all of {span}")
            bands.append(Band(lower_hz, entry.width, n_chan, averaged, joins_hz))
    return tuple(dict.fromkeys(bands))


def _with_offsets(entry: StreamEntry, channels: tuple[Channel, ...], epoch: Epoch) -> tuple[Channel, ...]:
    """There is one offset for each of the stream's edges, or one for them all."""
    edges = list(dict.fromkeys((channel.lo_hz, channel.sideband, channel.width_hz) for channel in channels))
    columns = []
    for key, values in (("lo_offsets", entry.lo_offsets), ("clock_offsets", entry.clock_offsets)):
        if len(values) not in (0, 1, len(edges)):
            raise InputError(f"'{key}' has {len(values)} values; expected one, or one for each band edge")
        columns.append(np.resize(values or [0.0], len(edges)).tolist())
    offsets = {edge: Offsets(epoch, *values) or None for edge, *values in zip(edges, *columns, strict=True)}
    return tuple(replace(own, offsets=offsets[own.lo_hz, own.sideband, own.width_hz]) for own in channels)


def _streams(
    document: Document, file: JobFile, channels: tuple[Channel, ...], simulation: Simulation | None, epoch: Epoch
) -> dict[str, tuple[Stream, ...]]:
    folder = document.path.parent
    every = (entry for station in file.stations.values() for entry in station.streams or [station])
    has_rdef = not channels and any(_is_rdef(entry, _files(entry, folder), True) for entry in every)
    streams = {}
    for key, station in file.stations.items():
        with document.at("stations", key):
            own = station.model_fields_set & set(StreamEntry.model_fields)
            if own and station.streams:
                raise InputError(f"{key} has 'streams', so '{min(own)}' belongs inside each of them")
            entries: list[StreamEntry] = station.streams or [station]
            if simulation and (station.streams or own - {"bands", "phase_cal"}):
                raise InputError(f"{key} describes recordings, but the job simulates them; keep one of the two")
            if not simulation and not all(entry.files for entry in entries):
                raise InputError(f"{key} has no 'files'; name its recordings, or add a 'simulate' block")
            streams[key.upper()] = tuple(_stream(entry, channels, folder, has_rdef, epoch) for entry in entries)
    return streams


def _stream(
    entry: StreamEntry, default: tuple[Channel, ...], folder: Path, beside_rdef: bool, epoch: Epoch
) -> Stream:
    """`beside_rdef` says that a job without bands has RDEF, so that absent files are taken for that too."""
    files = _files(entry, folder)
    comb = Comb(entry.phase_cal.spacing, entry.phase_cal.offset) if entry.phase_cal else None
    channels = _channels(entry.bands) if entry.bands else default
    is_absent = bool(files) and not any(path.exists() for path in files)
    if _is_rdef(entry, files, bool(channels)) or (beside_rdef and is_absent and not (channels or entry.format)):
        return _rdef_stream(entry, files, channels, comb)
    if not channels:
        raise InputError(f"{_NO_BANDS}, and {files[0]} is not one" if files else _NO_BANDS)
    if entry.polarisation:
        raise InputError("'polarisation' is for RDEF; other recordings take 'polarisations' in their 'bands'")
    channels = _with_offsets(entry, channels, epoch)
    slots = None
    if entry.channels is not None:
        slots = tuple(slot for slot in entry.channels if slot is not None)
        if len(entry.channels) != len(channels) or len(set(slots)) < max(len(slots), 1):
            raise InputError(
                f"'channels' must list {len(channels)} different recorded channels, one for each band"
            )
        channels = tuple(
            channel for channel, slot in zip(channels, entry.channels, strict=True) if slot is not None
        )
    channels = tuple(channel.oversampled(entry.oversampling, entry.sampling) for channel in channels)
    format = None if entry.format == "mark6" else entry.format  # its packets are VDIF or Mark5B
    threads = tuple(entry.threads) if entry.threads else None
    return Stream(
        files, channels, format, entry.bits, entry.sampling, threads=threads, slots=slots, comb=comb,
        bit_order=tuple(entry.bit_order) if entry.bit_order else None, fanout=entry.fanout,
        counts_leap_seconds=entry.counts_leap_seconds,
    )  # fmt: skip


def _files(entry: StreamEntry, folder: Path) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(path for pattern in entry.files for path in _expand(pattern, folder)))


def _is_rdef(entry: StreamEntry, files: Sequence[Path], has_bands: bool) -> bool:
    if entry.format:
        return entry.format == "rdef"
    return any(looks_like_rdef(path, thoroughly=not has_bands) for path in files)


def _rdef_stream(
    entry: StreamEntry, files: tuple[Path, ...], channels: tuple[Channel, ...], comb: Comb | None
) -> Stream:
    """Its one channel holds only the polarisation, until `with_header_bands` has read the headers."""
    if given := [key for key in _NOT_FOR_RDEF if key in entry.model_fields_set]:
        raise InputError(f"'{given[0]}' does not apply to RDEF, whose headers give the channels; leave it out")
    if entry.sampling == "real":
        raise InputError("the sampling of RDEF is complex, but the job expects real")
    hands = {channel.polarisation for channel in channels} or {"R"}
    if len(hands) > 1 and not entry.polarisation:
        raise InputError("RDEF headers do not give the polarisation, and the bands have two; set 'polarisation'")
    return Stream(files, (Channel(0, 0, "U", entry.polarisation or hands.pop()),), "rdef", entry.bits, comb=comb)


def _expand(pattern: str, folder: Path) -> list[Path]:
    """A pattern that matches nothing is kept, so that it is named as the missing file."""
    literal = folder / Path(pattern).expanduser()
    if literal.exists():
        return [literal]
    matches = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / match for match in sorted(matches)] or [literal]
