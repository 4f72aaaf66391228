"""A baseline's bands, calibrated and weighted for a broadband fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fringefit.calibration.corrections import Calibration
from fringefit.calibration.interference import Screen
from fringefit.inputs.band import BandData
from fringefit.inputs.baseline import Baseline
from vlbicore.interface import BoolArray, ComplexArray, FloatArray

_PROBES = 8  # frequencies in a band, over which a bandpass is averaged


@dataclass(frozen=True, eq=False)
class WeightedBand:
    """A value's weight is that of its time multiplied by that of its channel."""

    band: BandData
    index: int  # among the baseline's bands
    calibrated: ComplexArray  # [time, channel], times the weight of its time
    time_weights: FloatArray
    channel_weights: FloatArray
    pivot_hz: float

    @cached_property
    def values(self) -> ComplexArray:
        """[time, channel], weighted."""
        return self.calibrated * self.channel_weights.astype(np.float32)

    @cached_property
    def variances(self) -> FloatArray:
        """[channel]. Times the weight of a time, it is the variance of a weighted value."""
        return self.channel_weights**2 * self.band.power

    @cached_property
    def mean_hz(self) -> float:
        return float(np.average(self.band.frequency_hz, weights=self.channel_weights))

    def without(self, channels: BoolArray) -> "WeightedBand":
        return replace(self, channel_weights=self.channel_weights * ~channels)


def weighted_bands(
    baseline: Baseline, calibration: Calibration, screen: Screen, pivot_hz: float | None
) -> tuple[list[WeightedBand], FloatArray, list[str]]:
    """The bands that can be fitted, the calibration's covariance for all bands, and notes on the rest."""
    middles = (np.arange(_PROBES) + 0.5) / _PROBES - 0.5
    probes_hz = np.array([band.centre_hz + middles * band.source.width_hz for band in baseline.bands])
    phases, covariance = calibration.at(range(len(baseline.bands)), probes_hz)
    if baseline.parts:
        return _summed_bands(baseline, calibration, phases, screen, pivot_hz)
    weighted: list[WeightedBand] = []
    notes: list[str] = []
    for index, (band, correction) in enumerate(zip(baseline.bands, calibration.corrections, strict=True)):
        if not band.has_data:
            continue
        if not correction.usable:
            notes.append(f"band {band.label} has no calibration, and is left out")
            continue
        channel_weights, found = screen.weights(baseline, band)
        notes += found
        if not baseline.settings.as_fourfit:
            channel_weights = channel_weights * ~_already_used(band, weighted)
        if not channel_weights.any():
            continue
        slope_s = correction.delay_s * baseline.settings.level_bands + correction.manual_delay_s
        across = np.exp(2j * np.pi * slope_s * (band.frequency_hz - band.centre_hz))
        time_weights = band.weight / band.noise
        along = time_weights * np.exp(1j * (correction.phase + phases[index]))
        calibrated = band.vis * along.astype(np.complex64)[:, None] * across.astype(np.complex64)
        own_pivot_hz = pivot_hz or _pivot_hz(baseline, band)
        weighted.append(WeightedBand(band, index, calibrated, time_weights, channel_weights, own_pivot_hz))
    return weighted, covariance, notes


def _pivot_hz(baseline: Baseline, band: BandData) -> float:
    """Two sidebands of one channel keep their common edge in any case."""
    if baseline.settings.pivot_at_centre and sum(own.edge_hz == band.edge_hz for own in baseline.bands) == 1:
        return band.centre_hz
    return band.source.lo_hz or band.centre_hz


def _summed_bands(
    baseline: Baseline, calibration: Calibration, phases: FloatArray, screen: Screen, pivot_hz: float | None
) -> tuple[list[WeightedBand], FloatArray, list[str]]:
    """Each product is calibrated on its own, and counts by its response to the source."""
    places = {id(band.source): index for index, band in enumerate(baseline.bands)}
    members: dict[int, list[tuple[WeightedBand, ComplexArray]]] = {}
    covariance = np.zeros((3, len(places), len(places)))
    notes = []
    for part, own, gains in zip(baseline.parts, calibration.parts, baseline.variance_shares(), strict=True):
        bands, own_covariance, found = weighted_bands(part.baseline, own, screen, pivot_hz)
        notes += [f"in {part.baseline.product}, {text}" for text in found]
        indices = [places[id(band.source)] for band in part.baseline.bands]
        for end, gain in enumerate(gains):
            covariance[end][np.ix_(indices, indices)] += gain * own_covariance[end]
        for band in bands:
            if np.abs(part.response) @ band.time_weights > 0:
                members.setdefault(indices[band.index], []).append((band, part.response))
    summed = [
        _sum(members[index], index, correction.phase + phases[index])
        for index, correction in enumerate(calibration.corrections)
        if index in members and correction.usable
    ]
    return [band for band in summed if band.channel_weights.any()], covariance, notes


def _sum(members: list[tuple[WeightedBand, ComplexArray]], index: int, phase: FloatArray) -> WeightedBand:
    """Least squares for the fringe that the products share. A channel has the least weight that any gives it."""
    weights = np.array([band.time_weights * np.abs(response) ** 2 for band, response in members])
    time_weights = weights.sum(axis=0)
    shares = weights.sum(axis=1) / weights.sum()
    turns = [(response.conj() * np.exp(1j * phase)).astype(np.complex64) for _, response in members]
    calibrated = np.sum(
        [band.calibrated * turn[:, None] for (band, _), turn in zip(members, turns, strict=True)], 0
    )
    channel_weights = np.min([band.channel_weights for band, _ in members], axis=0)

    main = members[int(shares.argmax())][0]
    noise = main.band.noise * shares.max() * main.time_weights.sum() / weights.sum(axis=1).max()
    autos = (
        shares @ [np.ones(len(channel_weights)) if auto is None else auto for auto in of_end]
        for of_end in zip(*(band.band.autos for band, _ in members), strict=True)
    )
    vis = calibrated / np.maximum(time_weights, 1e-30).astype(np.float32)[:, None]
    data = replace(main.band, vis=vis, weight=time_weights * noise, noise=noise, autos=(next(autos), next(autos)))
    return WeightedBand(data, index, calibrated, time_weights, channel_weights, main.pivot_hz)


def _already_used(band: BandData, lower_bands: list[WeightedBand]) -> BoolArray:
    """The channels that a lower band holds too. Their noise is the same, so they would add only to the SNR."""
    used = np.zeros(len(band.frequency_hz), dtype=bool)
    for lower in lower_bands:
        places = np.round((band.frequency_hz - lower.band.frequency_hz[0]) / lower.band.source.channel_hz).astype(
            int
        )
        inside = (places >= 0) & (places < len(lower.channel_weights))
        used[inside] |= lower.channel_weights[places[inside]] > 0
    return used
