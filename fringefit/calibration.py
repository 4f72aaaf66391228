"""Instrumental phases: from phase-cal tones, given by hand, or learnt from a quasar."""

import math
from dataclasses import dataclass, replace

import numpy as np

from correlator.visibilities.model import PhaseCal
from fringefit.baseline import BandData, Baseline
from fringefit.search import best_delay, vertex
from fringefit.settings import StationSettings
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.console import note_once

_USABLE_SNR = 6  # of a band's tones over the scan
_PERIOD_SNR = 30  # of a band's tones in one period, where the period is ours to choose
_FOURFIT_PERIOD = 5


@dataclass(frozen=True, eq=False)
class Noise:
    """Calibration errors that are independent from one segment of time to the next."""

    segments: IntArray  # [time]
    variances: FloatArray  # [segment], rad²


@dataclass(frozen=True, eq=False)
class Correction:
    """What is added to one band's phase: `phase` at the band's middle, and a slope from `delay_s`."""

    phase: FloatArray  # [time]
    delay_s: float = 0.0
    noises: tuple[Noise, ...] = ()
    usable: bool = True

    def __sub__(self, other: "Correction") -> "Correction":
        noises, usable = self.noises + other.noises, self.usable and other.usable
        return Correction(self.phase - other.phase, self.delay_s - other.delay_s, noises, usable)


class Calibrator:
    """The corrections in one scan. Each station's are worked out once."""

    def __init__(self) -> None:
        self._stations: dict[object, list[Correction]] = {}

    def corrections(self, baseline: Baseline, learnt: dict[float, float] | None = None) -> list[Correction]:
        """For each band. `learnt` are further phases to take out, by the frequency of the band's middle."""
        first, second = (self._station(baseline, end) for end in (0, 1))
        return [
            replace(own := b - a, phase=own.phase - (learnt or {}).get(band.centre_hz, 0.0))
            for a, b, band in zip(first, second, baseline.bands, strict=True)
        ]

    def _station(self, baseline: Baseline, end: int) -> list[Correction]:
        settings, hand = baseline.settings.stations[end], baseline.product[end]
        bands = tuple(id(band.source) for band in baseline.bands)
        if (key := (baseline.ends[end], hand, bands, baseline.span_s, repr(settings))) not in self._stations:
            self._stations[key] = [
                replace(own, phase=own.phase + settings.pc_phases.get((band.label, hand), 0.0))
                for own, band in zip(_from_tones(baseline, end, settings), baseline.bands, strict=True)
            ]
        return self._stations[key]


def _from_tones(baseline: Baseline, end: int, settings: StationSettings) -> list[Correction]:
    nothing, mode = Correction(np.zeros(len(baseline.time_s))), settings.pc_mode
    inside = (baseline.time_s > baseline.span_s[0]) & (baseline.time_s < baseline.span_s[1])
    combs = [band.source.phase_cal.get((baseline.ends[end], baseline.product[end])) for band in baseline.bands]
    tones = [
        (band, PhaseCal(comb.frequency_hz, np.nan_to_num(comb.values) * inside[:, None]))
        for band, comb in zip(baseline.bands, combs, strict=True)
        if comb is not None and comb.values[inside].any()
    ]
    if mode in ("off", "manual", "quasar") or not tones:
        if mode in ("normal", "ap_by_ap", "multitone") and any(band.has_data for band in baseline.bands):
            note_once(f"{baseline.names[end]} has no phase cal in {baseline.group} band, so none is applied to it")
        return [nothing] * len(baseline.bands)

    if mode in ("normal", "ap_by_ap"):
        found = _single_tone(tones, baseline.time_s, mode == "ap_by_ap")
    else:
        found = [_multitone(band, comb, settings) for band, comb in tones]
    by_band = {id(band): own for (band, _), own in zip(tones, found, strict=True)}
    if mode != "auto":
        return [replace(by_band.get(id(band), nothing), usable=True) for band in baseline.bands]
    if 2 * sum(own.usable for own in found) <= len(found):
        note_once(
            f"the phase cal of {baseline.names[end]} in {baseline.group} band is too weak, and is not applied"
        )
        return [nothing] * len(baseline.bands)
    return [by_band.get(id(band), replace(nothing, usable=False)) for band in baseline.bands]


def _tone_noise(values: ComplexArray) -> float:
    """The variance of each part of a value, from the change between integrations. Zero if that is unknown."""
    rows = values[values.any(axis=1)]
    # The median of |change|² is 4 ln 2 times the variance.
    return float(np.median(np.abs(np.diff(rows, axis=0)) ** 2)) / (4 * math.log(2)) if len(rows) > 1 else 0.0


def _multitone(band: BandData, comb: PhaseCal, settings: StationSettings) -> Correction:
    """In each period, a delay across the tones, and with it their mean phase at the band's middle."""
    offsets, present = comb.frequency_hz - band.centre_hz, np.count_nonzero(comb.values, axis=1) > 0
    noise, total = _tone_noise(comb.values), comb.values.sum(axis=0)
    delay_s, leverage = 0.0, 0.0
    if len(offsets) > 1:
        cycle_s = 1 / np.diff(offsets).min()
        delays = settings.station_delay_s + cycle_s * np.linspace(
            -0.5, 0.5, 8 * round(np.ptp(offsets) * cycle_s) + 9
        )
        delay_s, _ = best_delay(total, offsets, delays, cycle_s)
        leverage = offsets.mean() ** 2 / offsets.var()  # of the delay's error on the phase at the middle
    aligned = comb.values * np.exp(-2j * np.pi * offsets * delay_s)
    power = np.abs(aligned.sum()) ** 2 / (len(offsets) * present.sum())  # over `noise`, it is the scan's SNR²

    period = settings.pc_period or _FOURFIT_PERIOD
    if settings.pc_mode == "auto" and not settings.pc_period:
        period = math.ceil(present.sum() * min(max(_PERIOD_SNR**2 * noise / max(power, 1e-300), 1e-9), 1))
        count = max(present.sum() // period, 1)
        segments = np.maximum(np.cumsum(present) - 1, 0) * count // present.sum()
    else:
        segments = np.maximum(np.arange(len(present)) - np.argmax(present), 0) // period
    sums = np.add.reduceat(aligned, np.flatnonzero(np.diff(segments, prepend=-1)))
    phases = np.angle(_levelled(sums, offsets).sum(axis=1))
    variances = (
        noise * (1 + leverage) / max(power, 1e-300) * present.sum() / np.maximum(np.bincount(segments, present), 1)
    )
    usable = bool(power > _USABLE_SNR**2 * noise)
    return Correction(-phases[segments], -delay_s, (Noise(segments, np.minimum(variances, 3.3)),), usable)


def _levelled(sums: ComplexArray, offsets: FloatArray) -> ComplexArray:
    """[segment, tone] with each segment's own small delay taken out as well."""
    if len(offsets) < 2:
        return sums
    step, delays = 1 / (8 * np.ptp(offsets)), np.zeros(len(sums))

    def turned(by: FloatArray) -> ComplexArray:
        return sums * np.exp(-2j * np.pi * np.outer(by, offsets))

    for size in (step, step, step / 8):
        delays += size * vertex(*(np.abs(turned(delays + k * size).sum(axis=1)) for k in (-1, 0, 1)))
    return turned(delays)


def _single_tone(
    tones: list[tuple[BandData, PhaseCal]], time_s: FloatArray, each_integration: bool
) -> list[Correction]:
    """The tone nearest to each band's zero frequency: in each integration, or its mean and a common drift."""
    series, frequencies = [], []
    for band, comb in tones:
        first = np.argmin(np.abs(comb.frequency_hz - (band.source.lo_hz or band.source.lower_hz)))
        series.append(comb.values[:, first])
        frequencies.append(comb.frequency_hz[first])
    values, present = np.array(series), np.array(series) != 0
    means = values.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    # A drift of the instrument's delay, fitted to all bands together.
    slopes = 2 * np.pi * np.array(frequencies)[:, None] * (time_s - time_s[present.any(axis=0)].mean()) * present
    drift = (slopes * np.angle(values * means.conj()[:, None])).sum() / max((slopes**2).sum(), 1e-300)
    corrections = []
    for own, mean, slope in zip(values, means, slopes, strict=True):
        variance = min(_tone_noise(own[:, None]) / max(abs(mean) ** 2, 1e-300), 3.3)
        if each_integration:
            noise = Noise(np.arange(len(own)), np.full(len(own), variance))
        else:
            noise = Noise(np.zeros(len(own), int), np.array([variance / max(int(np.count_nonzero(own)), 1)]))
        corrections.append(
            Correction(-np.angle(own) if each_integration else -np.angle(mean) - drift * slope, noises=(noise,))
        )
    return corrections


def calibration_covariance(
    response: FloatArray, integrations: IntArray, corrections: list[Correction]
) -> FloatArray:
    """What calibration errors add. `response` is [line, time, parameter], for a radian in one value."""
    total = np.zeros((response.shape[-1],) * 2)
    for own, correction in zip(response, corrections, strict=True):
        for noise in correction.noises:
            sums = np.zeros((len(noise.variances), response.shape[-1]))
            np.add.at(sums, noise.segments[integrations], own)
            total += sums.T @ (sums * noise.variances[:, None])
    return total
