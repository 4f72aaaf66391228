"""The one description of a job that the engine knows. Frequencies are on the sky, in Hz."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from correlator.job.spread import Spread
from delaymodel import Epoch, Piecewise, Schedule, SourcePolynomials
from vlbicore.reprs import short_repr

if TYPE_CHECKING:
    from correlator.job.simulation.model import Simulation

Sampling = Literal["real", "complex", "complex-dsb"]
SAME_FREQUENCY_HZ = 0.01


@dataclass(frozen=True)
class Offsets:
    """Corrections to one recorded channel, with DiFX's signs."""

    epoch: Epoch  # at which `lo_hz` has added no phase
    lo_hz: float = 0.0  # by which the real oscillator was above the nominal one
    clock_s: float = (
        0.0  # added to the station's clock after the mixer, so that it adds no phase at zero frequency
    )
    phase_turns: float = 0.0  # added to the channel's phase

    def __bool__(self) -> bool:
        return bool(self.lo_hz or self.clock_s or self.phase_turns)


@dataclass(frozen=True)
class Channel:
    """One recorded channel. `lo_hz` is its lower edge for the upper sideband, and its upper edge for the lower."""

    lo_hz: float
    width_hz: float
    sideband: Literal["U", "L"] = "U"
    polarisation: str = "R"
    filter_hz: tuple[float, float] | None = None  # if oversampled: the edges of the part that holds the signal
    offsets: Offsets | None = field(default=None, repr=False)

    @property
    def lower_hz(self) -> float:
        return self.lo_hz if self.sideband == "U" else self.lo_hz - self.width_hz

    @property
    def passband_hz(self) -> tuple[float, float]:
        """The lower and the upper edge of what may be correlated."""
        return self.filter_hz or (self.lower_hz, self.lower_hz + self.width_hz)

    @property
    def oversampling(self) -> float:
        return self.width_hz / (self.filter_hz[1] - self.filter_hz[0]) if self.filter_hz else 1.0

    def oversampled(self, factor: float, sampling: Sampling | None) -> "Channel":
        """The wider channel that faster samples span. A band is cut from it as a zoom band is."""
        if factor == 1:
            return self
        added_hz = (factor - 1) * self.width_hz
        shift_hz = (added_hz if self.sideband == "L" else -added_hz) / 2 if sampling == "complex-dsb" else 0.0
        wider = replace(self, lo_hz=self.lo_hz + shift_hz, width_hz=self.width_hz + added_hz)
        return replace(wider, filter_hz=self.passband_hz)

    def holds(self, band: "Band") -> bool:
        """Whether the whole band lies within the passband."""
        lower_hz, upper_hz = self.passband_hz
        return min(band.lower_hz - lower_hz, upper_hz - band.lower_hz - band.width_hz) >= -SAME_FREQUENCY_HZ

    def zero_hz(self, sampling: Sampling | None) -> float:
        """The sky frequency that is at zero in the samples."""
        return self.lower_hz + self.width_hz / 2 if sampling == "complex-dsb" else self.lo_hz

    def true_zero_hz(self, sampling: Sampling | None) -> float:
        """Likewise, with the oscillator's offset."""
        return self.zero_hz(sampling) + (self.offsets.lo_hz if self.offsets else 0)


@dataclass(frozen=True)
class Comb:
    """Phase-cal tones at `offset_hz` plus every multiple of `spacing_hz`."""

    spacing_hz: float
    offset_hz: float = 0.0

    def tones_in(self, lower_hz: float, width_hz: float) -> list[float]:
        """Those inside a band. One on an edge has no phase of its own."""
        first = math.floor((lower_hz + SAME_FREQUENCY_HZ - self.offset_hz) / self.spacing_hz) + 1
        end = math.ceil((lower_hz + width_hz - SAME_FREQUENCY_HZ - self.offset_hz) / self.spacing_hz)
        return [self.offset_hz + n * self.spacing_hz for n in range(first, end)]


@dataclass(frozen=True)
class Mixer:
    """The fixed part of an RDEF channel's oscillator, whose phase is zero at `epoch`."""

    fixed_hz: float
    epoch: Epoch


@dataclass(frozen=True)
class Stream:
    """The files of one recorder, and what is in them. What is None is taken from the frame headers.

    Recorded channels are counted through each thread in turn: in the order of `threads`, or else
    of rising thread id. `slots` says which of them each of `channels` is, where not simply the next.
    """

    files: tuple[Path, ...]
    channels: tuple[Channel, ...]
    format: str | None = None  # "vdif", "mark5b", "rdef", or a format of the baseband package
    bits: int | None = None
    sampling: Sampling | None = None
    frame_bytes: int | None = None
    threads: tuple[int, ...] | None = None
    slots: tuple[int, ...] | None = None
    counts_leap_seconds: bool = True  # as the VDIF standard has it; DiFX does not
    comb: Comb | None = None
    # For Mark5B and Mark4 recorded in another order than the usual. For each channel in turn: the
    # bit-stream or tracks (from 0, in fan-out order) of its sign, and then those of its magnitude.
    bit_order: tuple[int, ...] | None = None
    fanout: int | None = None  # Mark4 alone: tracks for each bit-stream
    mixer: Mixer | None = None  # RDEF alone, whose one channel is given as the band needs it


@dataclass(frozen=True)
class Receiver:
    """One station's part in one scan. Times are seconds since the scan's start."""

    name: str
    streams: tuple[Stream, ...]
    clock: Piecewise
    window_s: tuple[float, float] | None = None  # time stamps outside it are not used
    clock_is_known: bool = True  # not so between the last fringe before a clock break and the first after it
    flags_s: tuple[tuple[float, float], ...] = ()  # spans of UTC at the station whose data are not used


@dataclass(frozen=True)
class Band:
    """One band of the output. Each of its channels is the mean of `averaged` FFT bins.

    At each of `joins_hz`, a station may go on with another of its recorded channels.
    """

    lower_hz: float
    width_hz: float
    n_chan: int
    averaged: int = 1
    joins_hz: tuple[float, ...] = field(default=(), repr=False)

    @property
    def pieces(self) -> tuple["Band", ...]:
        """What lies between the joins, in FFT bins."""
        if not self.joins_hz:
            return (self,)
        edges_hz = pairwise([self.lower_hz, *self.joins_hz, self.lower_hz + self.width_hz])
        return tuple(Band(low, high - low, round((high - low) / self.resolution_hz)) for low, high in edges_hz)

    @property
    def bins(self) -> int:
        return self.n_chan * self.averaged

    @property
    def resolution_hz(self) -> float:
        return self.width_hz / self.bins

    def margin_hz(self, frequency_hz: float) -> float:
        """How far inside the band a frequency is; negative outside."""
        return min(frequency_hz - self.lower_hz, self.lower_hz + self.width_hz - frequency_hz)


@dataclass(frozen=True)
class Centre:
    """A further phase centre: the fields of `JobScan` in which it differs from the first."""

    source: str
    polynomials: SourcePolynomials
    light_time: Piecewise | None = None
    tones_hz: tuple[float, ...] = ()
    spread: Spread | None = None
    search_hz: float | None = None


@dataclass(frozen=True)
class Beam:
    """What the phase centres of one scan have in common: its name, and the delays of the pointing centre."""

    scan: str
    polynomials: SourcePolynomials


@dataclass(frozen=True)
class JobScan:
    """One scan, with all that is needed to correlate it."""

    name: str
    source: str
    start: Epoch
    duration_s: float
    t_int_s: float
    receivers: tuple[Receiver, ...]
    bands: tuple[Band, ...]
    polynomials: SourcePolynomials
    cross_hands: bool = True
    tones_hz: tuple[float, ...] = ()  # as transmitted
    light_time: Piecewise | None = None  # from the source to the geocentre, which predicts the Doppler shift
    # DiFX takes the fringe phase at an FFT's nominal time, and not at that of the sample it starts
    # from. That is up to 0.1° off at X band in 4 MHz, which strong tones can show.
    like_difx: bool = False
    spread: Spread | None = None
    search_hz: float | None = None  # how far off the transmitter is looked for; None for the whole bands
    fft_window: str | None = None  # one of `windows.COSINES`
    beam: Beam | None = None  # where the scan is one of several phase centres
    other_centres: tuple[Centre, ...] = ()  # as the job file has them; `load_job` makes a scan of each
    arithmetic: str = "auto"  # or "float", which rules out fixed point

    @property
    def is_spacecraft(self) -> bool:
        return bool(self.tones_hz or self.light_time)

    def delay(self, receiver: Receiver) -> Piecewise:
        """Model plus clock: the wavefront at the geocentre at t is stamped t - delay(t)."""
        return self.polynomials.piecewise("delay", receiver.name, self.start) + receiver.clock

    def stamped_seconds(self, receiver: Receiver) -> tuple[Epoch, Epoch]:
        """The whole seconds of the station's time stamps in which the scan begins and ends."""
        origin = Epoch(self.start.mjd, math.floor(self.start.seconds))
        ends = np.array([0, self.duration_s])
        first, last = (self.start - origin) + ends - self.delay(receiver)(ends)
        return origin + math.floor(first), origin + math.floor(last)


@dataclass(frozen=True)
class Job:
    """What to correlate, whatever kind of file it came from. `load_job` makes one.

    Attributes
    ----------
    path : Path
        Of the job file.
    text : str
        That file, which is kept with the visibilities.
    scans : tuple of JobScan
        Each with its recordings, bands and delay polynomials.
    schedule : delaymodel.Schedule or None
        The geometry, where the job has it.
    simulation : Simulation or None
        Its `simulate` block.

    Examples
    --------
    >>> from correlator import load_job
    >>> [(scan.name, scan.source, scan.duration_s) for scan in load_job("job.yaml").scans]
    [('No0001', 'CE3', 0.1)]
    """

    path: Path
    text: str = field(repr=False)
    scans: tuple[JobScan, ...]
    schedule: Schedule | None = None
    simulation: "Simulation | None" = None
    as_written: "Job | None" = field(default=None, repr=False)  # what is simulated, where that is not this job

    __repr__ = short_repr

    def with_scans(self, scans: list[JobScan]) -> "Job":
        return replace(self, scans=tuple(scans))

    def narrowed_to(self, scans: list[JobScan]) -> "Job":
        """With fewer scans or stations, or other clocks, but the same simulated recordings."""
        return replace(self, scans=tuple(scans), as_written=self.as_written or self)

    def files(self) -> list[Path]:
        streams = (stream for scan in self.scans for receiver in scan.receivers for stream in receiver.streams)
        return list(dict.fromkeys(path for stream in streams for path in stream.files))


def reference_epoch(start: Epoch, duration_s: float) -> Epoch:
    """The epoch of a scan's delays. As in fourfit, it is the whole second at or before the middle."""
    middle = start + duration_s / 2
    return max(Epoch(middle.mjd, float(int(middle.seconds + 1e-9))), start)
