"""Visibilities in memory, whatever format they came from."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from correlator.job import windows
from correlator.job.model import Band, Channel, reference_epoch
from correlator.job.spread import Spread
from delaymodel import Epoch, Piecewise
from vlbicore.arrays import ComplexArray, FloatArray
from vlbicore.astropy_values import drop_units, is_astropy_time, without_unit
from vlbicore.errors import needs_extra
from vlbicore.reprs import short_repr

if TYPE_CHECKING:
    from astropy.time import Time
    from xarray import Dataset

_NOTHING = Piecewise.single(0)


@dataclass(frozen=True, eq=False)
class PhaseCal:
    """One station's phase-cal tones in one band, on any scale. A tone delayed by d has the phase +2π f d.

    Parameters
    ----------
    frequency_hz : ndarray or Quantity
        [tone], on the sky, rising.
    values : ndarray
        [time, tone], complex. It is zero where there are no data.

    Examples
    --------
    >>> import numpy as np
    >>> from correlator import PhaseCal
    >>> comb_hz = np.arange(8401e6, 8404e6, 1e6)
    >>> PhaseCal(comb_hz, np.exp(2j * np.pi * comb_hz * 35e-9)[None])  # behind 35 ns of cable
    PhaseCal(frequency_hz=<3 float64>, values=<1 × 3 complex128>)
    """

    frequency_hz: FloatArray
    values: ComplexArray

    __repr__ = short_repr

    def __post_init__(self) -> None:
        drop_units(self, frequency_hz="Hz")


@dataclass(frozen=True, eq=False)
class ToneStream:
    """A narrow band that follows one tone, in geocentric time.

    A tone delayed by d has the phase -2π f d. Sample n is the mean around (n + 1/2) × `interval_s`. The phase
    that was taken out is the same at every station. `removed_turns` gives it, and `centre_hz` its frequency.

    Parameters
    ----------
    frequency_hz : float or Quantity
        As transmitted.
    interval_s : float or Quantity
        From one sample to the next, in seconds.
    polarisations : tuple of str
        Such as `("R",)`.
    samples : ndarray
        [sample, station, polarisation], complex. It is zero where there are no data.
    light_time : delaymodel.Piecewise, optional
        From the spacecraft to the geocentre, in seconds. It gives the predicted Doppler shift.
    steering : delaymodel.Piecewise, optional
        Where the transmitter was found off its prediction: the seconds by which the stream's phase leads the
        predicted one. Its slope is the fractional offset in frequency, which may ramp and step.

    Examples
    --------
    >>> from correlator import read_visibilities
    >>> stream = read_visibilities("job.h5")[0].streams[0]
    >>> stream.frequency_hz, stream.interval_s
    (8470000000.0, 6.4e-05)
    >>> float(stream.offset_hz(0.05))  # this transmitter is on frequency
    0.0
    """

    frequency_hz: float
    interval_s: float
    polarisations: tuple[str, ...]
    samples: ComplexArray
    light_time: Piecewise | None = None
    steering: Piecewise | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        drop_units(self, frequency_hz="Hz", interval_s="s")

    def offset_turns(self, time_s: ArrayLike) -> FloatArray:
        """The phase that was taken out beyond the predicted one, at seconds after the scan's start."""
        return self.frequency_hz * (self.steering or _NOTHING)(time_s)

    def offset_hz(self, time_s: ArrayLike) -> FloatArray:
        """How far the middle of the stream is above the predicted frequency, at seconds after the scan's start."""
        return self.frequency_hz * (self.steering or _NOTHING).derivative()(time_s)

    def removed_turns(self, time_s: ArrayLike) -> FloatArray:
        """All the phase that was taken out, less `frequency_hz` × `time_s`: the prediction's and the offset's."""
        light_time = self.light_time or _NOTHING
        return self.offset_turns(time_s) - self.frequency_hz * (light_time(time_s) - light_time(0.0))

    def centre_hz(self, time_s: ArrayLike) -> FloatArray:
        """The frequency at the geocentre that is at zero in the stream, at seconds after the scan's start."""
        doppler = -(self.light_time or _NOTHING).derivative()(time_s)
        return self.frequency_hz * (1 + doppler) + self.offset_hz(time_s)


@dataclass(frozen=True, eq=False, kw_only=True)
class Acquisition:
    """What the correlator's search for a scan's transmitter found. Offsets are the carrier's, from its prediction.

    Parameters
    ----------
    window_hz : pair of float
        The lowest and the highest offset that the search was allowed.
    tones_seen : int
        How many of the tones were seen together. It is 0 if no transmitter was found.
    offset_hz : float
        Where the transmitter was first seen, to some tens of hertz. NaN if it was not.
    rivals_hz : tuple of float
        The offsets of other signals that fit the tones as well.
    steering : delaymodel.Piecewise or None
        As in `ToneStream`. None if the streams follow the prediction.
    steps_s : tuple of float
        When the frequency jumped, in seconds after the scan's start.

    Examples
    --------
    >>> from correlator import Acquisition
    >>> Acquisition(window_hz=(-1e6, 1e6), tones_seen=5, offset_hz=65e3).found
    True
    """

    window_hz: tuple[float, float]
    tones_seen: int = 0
    offset_hz: float = math.nan
    rivals_hz: tuple[float, ...] = ()
    steering: Piecewise | None = None
    steps_s: tuple[float, ...] = ()

    __repr__ = short_repr

    @property
    def found(self) -> bool:
        """Whether a transmitter was seen."""
        return self.tones_seen > 0

    def doubt(self) -> str:
        """Why the signal that was followed may be another transmitter's. Empty if there is no rival."""
        others = ", ".join(f"{own / 1e3:+.1f}" for own in self.rivals_hz if own != self.offset_hz)
        reason = f"has rivals at {others} kHz" if others else "is nearer to the tones of another source"
        return f"the signal {self.offset_hz / 1e3:+.1f} kHz off the prediction {reason}" if self.rivals_hz else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class BandVisibilities:
    """One band's correlation coefficients, corrected for quantisation. Autocorrelations average 1.

    All arguments are keywords. `ScanVisibilities` has an example that makes a band from arrays.

    Parameters
    ----------
    frequency_hz : ndarray or Quantity
        The middle of each channel on the sky, rising.
    width_hz : float or Quantity
        Of the whole band.
    products : tuple of str
        Such as `("RR", "LL")`.
    vis : ndarray
        [time, baseline, product, channel], complex.
    weight : ndarray
        [time, baseline, product], the valid fraction.
    centroid_s : ndarray, optional
        Like `weight`: the middle of the valid data, in seconds after that of the integration.
    efficiency : ndarray, float or None
        Like `weight`, or one number: what `vis` was divided by to correct it. The noise in each part of a
        value is 1 / (efficiency × √(2 × channel width × valid seconds)). With None, it is measured from the
        data.
    averaged : int
        The FFT bins in a channel.
    phase_cal : dict of PhaseCal
        By the station's place and its polarisation.
    lo_hz, label : optional
        The edge that was at zero frequency, and fourfit's letter, where the format records them.
    window : str, optional
        The FFT's window. With one, neighbouring channels share their noise: see `noise_factor`.
    arithmetic : str, optional
        Which of SelenoFX's kernels ran: `int16`, `float32`, or `int16 and float32`. None in other formats.

    Examples
    --------
    >>> from correlator import read_visibilities
    >>> read_visibilities("job.h5")[0].bands[0]
    <BandVisibilities: 1 MHz from 8469.5 MHz, RR, vis 8 × 3 × 1 × 32>
    """

    frequency_hz: FloatArray
    width_hz: float
    products: tuple[str, ...]
    vis: ComplexArray
    weight: FloatArray
    centroid_s: FloatArray | None = None
    efficiency: FloatArray | float | None = 0.8825
    averaged: int = 1
    phase_cal: dict[tuple[int, str], PhaseCal] = field(default_factory=dict)
    lo_hz: float | None = None
    label: str | None = None
    window: str | None = None
    arithmetic: str | None = None

    def __repr__(self) -> str:
        return (
            f"<BandVisibilities: {self.width_hz / 1e6:g} MHz from {self.lower_hz / 1e6:.10g} MHz, "
            f"{' '.join(self.products)}, vis {' × '.join(map(str, np.shape(self.vis)))}>"
        )

    def __post_init__(self) -> None:
        drop_units(self, frequency_hz="Hz", width_hz="Hz", centroid_s="s", lo_hz="Hz")

    @property
    def noise_factor(self) -> float:
        """By how much the window raises the variance of a mean over many channels. It is 1 without one."""
        return windows.noise_factor(self.window)

    def bin_power(self, away: FloatArray) -> FloatArray:
        """The share of a tone's power in an FFT bin that is `away` bins from it."""
        return windows.bin_response(self.window, away) ** 2

    @property
    def channel_hz(self) -> float:
        return self.width_hz / len(self.frequency_hz)

    @property
    def lower_hz(self) -> float:
        """The band's edge, on which its first FFT bin is centred."""
        return float(self.frequency_hz[0] - self.channel_hz * (self.averaged - 1) / (2 * self.averaged))


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanVisibilities:
    """One scan's visibilities, from `read_visibilities` or from your own arrays. `fringefit` takes either.

    A product is X₁ conj(X₂). If the signal reaches station 2 later than modelled by r, its phase is +2π f r at
    the sky frequency f. All arguments are keywords.

    Parameters
    ----------
    name, source : str
        Of the scan, and of what it observed.
    start : Epoch or astropy.time.Time
        At the geocentre. Other times are seconds after it.
    duration_s, t_int_s : float or Quantity
        Of the scan, and of one integration.
    time_s : ndarray or Quantity
        The middle of each integration.
    stations : tuple of str
        Their names.
    baselines : tuple of pairs
        Places in `stations`, from 0. An autocorrelation has the same one twice.
    bands : tuple of BandVisibilities
        The spectra.
    delays, clocks : dict of delaymodel.Piecewise, optional
        By station: the seconds that were applied, with DiFX's sign, and the clock's share of them. Total
        delays need these.
    uvw_m : ndarray, optional
        [time, baseline, 3].
    tones_hz, doppler, streams : optional
        For a spacecraft: its tones as transmitted; received over transmitted frequency, less 1, as predicted
        at the geocentre; and a `ToneStream` for each tone.
    acquisition : Acquisition, optional
        What the correlator's search for the transmitter found.
    unknown_clocks : tuple of str, optional
        The stations whose clocks broke at about this time, so that the one applied may be wrong.
    codes : tuple of str, optional
        The stations' one-letter codes in fourfit's control files.
    reference : Epoch or astropy.time.Time, optional
        The epoch for the scan's delays. By default it is the whole second at or before the middle.
    spread : Spread, optional
        For a spacecraft whose DOR signal is spread.
    positions_m, direction_rad, distance_m : optional
        For the ΔDOR error budget: the stations in the ITRS, [station, 3]; the source's right ascension and
        declination; and a spacecraft's distance. The last two are from the geocentre.

    Examples
    --------
    Ten seconds of one 8 MHz band, in which the signal reaches station B 40 ns later than modelled:

    >>> import numpy as np
    >>> from astropy.time import Time
    >>> from correlator import BandVisibilities, ScanVisibilities
    >>> sky_hz = 8400e6 + 250e3 * np.arange(32)
    >>> shape = (10, 1, 1, 32)  # time, baseline, product, channel
    >>> noise = np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j] / (0.8825 * np.sqrt(2 * 250e3))
    >>> vis = 0.02 * np.exp(2j * np.pi * sky_hz * 40e-9) + noise
    >>> band = BandVisibilities(
    ...     frequency_hz=sky_hz, width_hz=8e6, products=("RR",), vis=vis, weight=np.ones(shape[:3])
    ... )
    >>> scan = ScanVisibilities(
    ...     name="No0001",
    ...     source="0507+179",
    ...     start=Time("2016-01-20T17:10:30"),
    ...     duration_s=10,
    ...     t_int_s=1,
    ...     time_s=np.arange(10) + 0.5,
    ...     stations=("A", "B"),
    ...     baselines=((0, 1),),
    ...     bands=(band,),
    ... )
    >>> scan
    <ScanVisibilities No0001: 0507+179 at 2016-01-20T17:10:30.000, 10 × 1 s, 1 band, stations A B>
    >>> from fringefit import fit_fringes
    >>> (row,) = fit_fringes([scan])
    >>> print(row.status, f"{1e9 * row.residual_delay_s:.0f} ns")
    ok 40 ns
    """

    name: str
    source: str
    start: Epoch
    duration_s: float
    t_int_s: float
    time_s: FloatArray
    stations: tuple[str, ...]
    baselines: tuple[tuple[int, int], ...]
    bands: tuple[BandVisibilities, ...]
    delays: dict[str, Piecewise] = field(default_factory=dict)
    clocks: dict[str, Piecewise] = field(default_factory=dict)
    uvw_m: FloatArray | None = None
    tones_hz: tuple[float, ...] = ()
    doppler: float | None = None
    streams: tuple[ToneStream, ...] = ()
    codes: tuple[str, ...] = ()
    reference: Epoch | None = None
    spread: Spread | None = None
    acquisition: Acquisition | None = None
    positions_m: FloatArray | None = None
    direction_rad: tuple[float, float] | None = None
    distance_m: float | None = None
    unknown_clocks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        drop_units(self, duration_s="s", t_int_s="s", time_s="s", uvw_m="m")
        drop_units(self, positions_m="m", direction_rad="rad", distance_m="m")
        if hasattr(self.tones_hz, "unit") or any(hasattr(tone, "unit") for tone in self.tones_hz):
            object.__setattr__(self, "tones_hz", tuple(without_unit(self.tones_hz, "Hz", "tones_hz")))
        for name in ("start", "reference"):
            if is_astropy_time(time := getattr(self, name)):
                object.__setattr__(self, name, Epoch.of(time))

    def __repr__(self) -> str:
        return (
            f"<ScanVisibilities {self.name}: {self.source} at {self.start}, "
            f"{len(self.time_s)} × {self.t_int_s:g} s, {len(self.bands)} band{'s' * (len(self.bands) != 1)}, "
            f"stations {' '.join(self.stations)}>"
        )

    @property
    def epoch(self) -> Epoch:
        """The one time that the scan's delays are given for."""
        return self.reference or reference_epoch(self.start, self.duration_s)

    @property
    def time(self) -> "Time":
        """The middle of each integration, as an astropy `Time` in UTC."""
        return Epoch.of(self.start).to_astropy(self.time_s)

    def to_xarray(self, band: int = 0) -> "Dataset":
        """One band as an xarray `Dataset`, with `vis` and `weight` on labelled axes. Needs the `xarray` extra."""
        with needs_extra("xarray", "to_xarray"):
            from xarray import Dataset

        own = self.bands[band]
        station1 = [self.stations[first] for first, _ in self.baselines]
        station2 = [self.stations[second] for _, second in self.baselines]
        variables: dict[str, Any] = {
            "vis": (("time", "baseline", "product", "frequency"), own.vis),
            "weight": (("time", "baseline", "product"), own.weight),
        }
        if self.uvw_m is not None:
            variables["uvw"] = (("time", "baseline", "axis"), self.uvw_m, {"units": "m"})
        coordinates = {
            "time": ("time", self.time_s, {"units": "s", "long_name": "geocentric time after the start"}),
            "baseline": [f"{first}-{second}" for first, second in zip(station1, station2, strict=True)],
            "station1": ("baseline", station1),
            "station2": ("baseline", station2),
            "product": list(own.products),
            "frequency": ("frequency", own.frequency_hz, {"units": "Hz"}),
        }
        facts = {"scan": self.name, "source": self.source, "start": str(self.start), "t_int_s": self.t_int_s}
        return Dataset(variables, coordinates, facts)


def channel_holds(channel: Channel, band: Band) -> bool:
    """Whether a recorded channel holds the whole band, or one whole piece of a joined band."""
    return any(channel.holds(piece) for piece in band.pieces)


def channel_frequencies(lower_hz: float, width_hz: float, n_chan: int, averaged: int) -> FloatArray:
    return lower_hz + width_hz / n_chan * (np.arange(n_chan) + (averaged - 1) / (2 * averaged))
