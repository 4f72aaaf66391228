"""Putting a `.v2d` job together, scan by scan."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from correlator.job.centres import with_centres
from correlator.job.delays import own_delays, with_site
from correlator.job.difx_flags import apply_flags, note_idle_flags
from correlator.job.limits import check_stations
from correlator.job.model import Band, Centre, Job, JobScan, Receiver, Stream
from correlator.job.v2d.clocks import clock_during, read_clocks
from correlator.job.v2d.files import files_during
from correlator.job.v2d.flags import v2d_flags
from correlator.job.v2d.matching import Coverage, Match, Span, Zoom, match_bands
from correlator.job.v2d.output_bands import output_matches
from correlator.job.v2d.resolution import cut_bands, read_resolution
from correlator.job.v2d.streams import Datastream, build_streams, read_datastreams
from correlator.job.windows import COSINES
from delaymodel.interface import (
    Antenna,
    Block,
    Definition,
    Experiment,
    Observation,
    build_vex_schedule,
    read_experiment,
    v2d_boolean,
    v2d_parts,
)
from vlbicore.console import note, note_once
from vlbicore.errors import InputError, located
from vlbicore.keyed import Entry

DEFAULT_T_INT_S = 2.0


def read_v2d_job(path: Path, site: str | None = None) -> Job:
    experiment = read_experiment(path)
    with located(path):
        check_stations(len(experiment.antennas))
    schedule = with_site(build_vex_schedule(experiment, paths=site is None), site)
    setups = _Setups(experiment)
    kept = []
    for observation, scan in zip(experiment.observations, schedule.scans, strict=True):
        if bands := setups.bands(observation):
            kept.append((observation, scan, bands, setups.receivers(observation)))
    setups.check_zooms()
    if not kept:
        raise InputError(
            "its stations have no band in common; check their modes, zoom or output bands and onlyPol", path
        )
    if left_out := len(schedule.scans) - len(kept):
        note(f"{path}: {left_out} scans are left out, because their stations have no band in common")
    schedule = replace(schedule, scans=tuple(scan for _, scan, _, _ in kept))
    scans = []
    for (observation, scan, bands, receivers), model in zip(kept, own_delays(schedule, path).scans, strict=True):
        t_int = observation.setup.get("tInt")
        centre = model.centres[0]
        whole = JobScan(
            scan.name, scan.target.name, scan.start, scan.duration_s,
            t_int.positive() if t_int else DEFAULT_T_INT_S, receivers, bands, centre,
            observation.setup.flag("doPolar", True), light_time=centre.light_time_since(scan.start),
            like_difx=True, fft_window=_window(observation.setup),
        )  # fmt: skip
        others = [Centre(own.source, own, own.light_time_since(scan.start)) for own in model.centres[1:]]
        scans.append(with_centres(whole, model, others))
    note_idle_flags(setups.flags, scans, path)
    return Job(path, experiment.v2d.text, tuple(scans), schedule)


def _window(setup: Block) -> str | None:
    """`window` is not one of vex2difx's keys."""
    entry = setup.get("window")
    name = entry.choice("NONE", *map(str.upper, COSINES)).lower() if entry else "none"
    return name if name in COSINES else None


class _Setups:
    """What each station records and which bands result. Thousands of scans share a few of each."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._datastreams = {own: read_datastreams(experiment, own) for own in experiment.antennas}
        self._clocks = {own: read_clocks(experiment.vex, own) for own in experiment.antennas}
        self._zooms = {own: _zooms(experiment, own) for own in experiment.antennas}
        self.flags = {own.name: v2d_flags(own.settings) for own in experiment.antennas}
        self._zooms_used: set[Zoom] = set()
        self._streams = cache(self._build_streams)
        self._coverage = cache(self._build_coverage)
        self._bands = cache(self._build_bands)
        self._narrowest_hz = cache(self._find_narrowest_hz)

    def receivers(self, observation: Observation) -> tuple[Receiver, ...]:
        receivers = []
        for antenna, (start, stop) in observation.spans.items():
            streams = tuple(
                replace(stream, files=files_during(datastream.files, start, stop))
                for stream, datastream in self._streams(antenna, observation.mode, observation.setup)
            )
            window = start - observation.start, stop - observation.start
            clock = clock_during(self._clocks[antenna], antenna.name, observation.start, observation.duration_s)
            throughout = window[0] <= 0 and window[1] >= observation.duration_s
            receiver = Receiver(antenna.name, streams, clock, None if throughout else window)
            receivers.append(apply_flags(receiver, self.flags, observation.start, observation.duration_s))
        return tuple(receivers)

    def bands(self, observation: Observation) -> tuple[Band, ...]:
        return self._bands(tuple(observation.spans), observation.mode, observation.setup)

    def check_zooms(self) -> None:
        """After all scans, because a zoom band may be meant for only one of the modes."""
        path = self._experiment.v2d.path
        asked = {zoom for own in self._zooms.values() for zoom in own}
        if unused := sorted(zoom.span for zoom in asked - self._zooms_used):
            first = f"the first is {unused[0].lower_hz / 1e6:.12g} to {unused[0].upper_hz / 1e6:.12g} MHz"
            if not self._zooms_used:
                raise InputError(f"no zoom band lies within recorded channels of two stations; {first}", path)
            note(f"{path}: {len(unused)} of the zoom bands are not recorded at two stations; {first}")

    def _build_streams(self, antenna: Antenna, mode: Definition, setup: Block) -> list[tuple[Stream, Datastream]]:
        setup.refuse_unsupported()
        only = setup.get("onlyPol") if not setup.flag("doPolar", True) else None
        hand = only.choice(*"RLXYHV") if only else None
        return build_streams(self._experiment, antenna, mode, self._datastreams[antenna], hand)

    def _build_coverage(self, antenna: Antenna, mode: Definition, setup: Block) -> Coverage:
        channels = (channel for stream, _ in self._streams(antenna, mode, setup) for channel in stream.channels)
        passbands = (own.passband_hz for own in channels)
        return Coverage(tuple({Span.of(lower, upper - lower) for lower, upper in passbands}), self._zooms[antenna])

    def _find_narrowest_hz(self, mode: Definition, setup: Block) -> float:
        """Among all stations that use a mode, so that its subarrays have one resolution."""
        scans = (own for own in self._experiment.observations if own.mode is mode and own.setup is setup)
        antennas = {antenna for scan in scans for antenna in scan.spans}
        return min(span.width_hz for own in antennas for span in self._coverage(own, mode, setup).channels)

    def _build_bands(self, antennas: tuple[Antenna, ...], mode: Definition, setup: Block) -> tuple[Band, ...]:
        coverage = {antenna: self._coverage(antenna, mode, setup) for antenna in antennas}
        if not (stations := [own for own in coverage.values() if own.channels]):
            return ()
        with located(setup.path, setup.line):
            joined = output_matches([*self._experiment.v2d.blocks("OUTPUTBAND"), setup], stations)
            matches = match_bands(stations) if joined is None else joined
            bands = cut_bands(matches, stations, read_resolution(setup, self._narrowest_hz(mode, setup)))
        zooms = {zoom for own in stations for zoom in own.zooms}
        if zooms and joined is not None:
            note_once(f"{setup.path}: the output bands take the place of the zoom bands")
        self._zooms_used |= {zoom for zoom in zooms if joined is not None or Match(zoom.span) in matches}
        pieces = [piece for match in matches for piece in match.pieces]
        for antenna, own in coverage.items():
            if bands and not any(channel.holds(piece) for piece in pieces for channel in own.channels):
                note_once(f"in mode {mode.name}, {antenna.name} records none of the bands that are correlated")
        return bands


def _zooms(experiment: Experiment, antenna: Antenna) -> tuple[Zoom, ...]:
    named = antenna.settings.get("zoom")
    blocks = [antenna.settings, *([experiment.v2d.named_by(named, "ZOOM")] if named else [])]
    return tuple(_zoom(entry) for block in blocks for entry in block.all("addZoomFreq"))


def _zoom(entry: Entry) -> Zoom:
    """vex2difx reads a `specAvg` here but does not use it."""
    parts = v2d_parts(entry, ("freq", "bw", "noparent", "specavg"))
    if "freq" not in parts or "bw" not in parts:
        raise entry.error("freq@MHZ/bw@MHZ")
    for key in ("freq", "bw"):
        if not 1e-6 <= parts[key].number() < 1e7:
            raise parts[key].error("a positive number of MHz")
    keeps_parent = "noparent" in parts and not v2d_boolean(parts["noparent"])
    return Zoom(Span.of(1e6 * parts["freq"].number(), 1e6 * parts["bw"].number()), keeps_parent)
