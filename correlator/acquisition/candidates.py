"""The offsets at which a look shows the job's tones.

The tones of one transmitter are all off by the same fraction, so their powers are added along that one axis. In
geocentric time a signal from the sky has the same frequency at every station, up to the rates of their clocks.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from correlator.acquisition.chances import tail, threshold
from correlator.acquisition.spectra import Spectrum
from vlbicore.arrays import BoolArray, FloatArray, IntArray

# Chances that noise alone passes a test in one look, all of the test's trials counted.
_PEAK_CHANCE = 1e-2  # the best station's sum of the tones
_PARTNER_CHANCE = 1e-5  # another station's, at that frequency
_ALONE_CHANCE = 1e-7  # each tone, and their sum, where only one station has them
_TONE_CHANCE = 3e-3  # each tone at each of two stations

CLOCK_RATES = 3.5e-8  # the most by which two stations differ, as in coherent mode
MERGED_HZ = 2_000  # lines nearer to each other than this are one signal, and share a tone stream
_DRIFT = 2.5e-8  # a second, that is searched to either side over several segments: 210 Hz/s at X band
_STRONG = 100  # beyond this a cell counts by its logarithm, so that one strong line cannot outvote the tones
_MOST_PEAKS = 64  # for each station
_ROUND_HZ = 10e3  # stations make their own lines at multiples of this


class Evidence(IntEnum):
    """What speaks for a candidate, weakest first."""

    LONE_LINE = 1  # at two stations, or at the only one that has data
    ONE_STATION = 2  # tones in their ratios
    NEAR_RATIOS = 3  # at two stations; tones that were rounded for typing are like this
    IN_RATIOS = 4  # at two stations


@dataclass(frozen=True, eq=False)
class Candidate:
    """A signal that may be the transmitter. Offsets are fractions of the frequency."""

    by_station: dict[int, float]  # the offset at each station that sees it
    tones: tuple[int, ...]  # that are seen
    power: float  # of those, over the noise in a cell, at the best station
    evidence: Evidence

    @property
    def offset(self) -> float:
        return statistics.median(self.by_station.values())


class Search:
    """One look's tones, added up for each station over a window of offsets and a range of drifts."""

    def __init__(
        self, spectra: Sequence[tuple[Spectrum, int]], tones_hz: Sequence[float], doppler: float,
        window: tuple[float, float], segment_s: float,
    ) -> None:  # fmt: skip
        """`spectra` pairs each spectrum with a tone that may lie in it."""
        self._spectra = spectra
        self._tones_hz = np.array(tones_hz)
        self._doppler = doppler
        highest_hz = max(tones_hz[tone] for _, tone in spectra)
        self._step = min(spectrum.step_hz for spectrum, _ in spectra) / highest_hz
        first, last = np.rint(np.array(window) / self._step)
        self._offsets = self._step * np.arange(first, last + 1)
        self._tolerance = round(CLOCK_RATES / self._step) + 1
        self._merged = round(MERGED_HZ / (highest_hz * self._step)) + 1

        stations, self._segments, _ = spectra[0][0].power.shape
        self._terms = np.zeros((stations, len(tones_hz)))  # the cells in a tone's sum
        for spectrum, tone in spectra:
            self._terms[:, tone] = np.maximum(self._terms[:, tone], spectrum.inputs * self._segments)
        # Neighbouring drifts differ by one cell at the ends of the look.
        most = round(_DRIFT * segment_s * (self._segments - 1) / (2 * self._step))
        self._shifts = np.rint(np.outer(np.arange(-most, most + 1), np.linspace(-1, 1, self._segments))).astype(
            int
        )
        self._cells = [self._cells_of(spectrum, tone, most) for spectrum, tone in spectra]
        self._margin = most
        self._sums = np.zeros((stations, len(self._offsets)), np.float32)
        self._drifts = np.zeros(self._sums.shape, np.int16)
        self._live = np.flatnonzero(self._terms.any(axis=1))
        for station in self._live.tolist():
            self._add_up(station)

    def _cells_of(self, spectrum: Spectrum, tone: int, margin: int) -> IntArray:
        offsets = self._offsets[0] + self._step * np.arange(-margin, len(self._offsets) + margin)
        return spectrum.cells(self._tones_hz[tone] * (1 + self._doppler + offsets))

    def _tone_cells(self, station: int, tone: int, start: int, stop: int) -> FloatArray:
        """[segment, place]: from whichever bands hold the tone. Places count from the start of the margin."""
        found = [
            spectrum.power[station].take(cells[start:stop], axis=1)
            for (spectrum, own), cells in zip(self._spectra, self._cells, strict=True)
            if own == tone
        ]
        return found[0] if len(found) == 1 else np.max(found, axis=0)

    def _along(self, cells: FloatArray, drift: int) -> FloatArray:
        """The sum over the segments, along one drift, without the margins."""
        count = cells.shape[1] - 2 * self._margin
        total = np.zeros(count, np.float32)
        for row, start in zip(cells, self._margin + self._shifts[drift], strict=True):
            total += row[start : start + count]
        return total

    def _add_up(self, station: int) -> None:
        length = len(self._offsets) + 2 * self._margin
        cells = np.zeros((self._segments, length), np.float32)
        for tone in np.flatnonzero(self._terms[station]).tolist():
            cells += np.log(1 + self._tone_cells(station, tone, 0, length) / _STRONG)
        for drift in range(len(self._shifts)):
            sums = _STRONG * self._along(cells, drift)
            self._drifts[station, sums > self._sums[station]] = drift
            np.maximum(self._sums[station], sums, out=self._sums[station])

    @property
    def _trials(self) -> int:
        return len(self._live) * len(self._offsets) * len(self._shifts)

    def least_chance(self) -> float:
        """An upper bound on the chance that noise gives so high a peak at some station."""
        return float(tail(self._sums.max(axis=1), self._terms.sum(axis=1)).min() * self._trials)

    def candidates(self, ground_shifts: Sequence[float]) -> list[Candidate]:
        """The strongest first. `ground_shifts` is what fringe rotation does to each station's own lines."""
        peaks = [(station, place) for station in self._live.tolist() for place in self._peaks(station)]
        peaks.sort(key=lambda peak: -self._sums[peak])
        found: list[Candidate] = []
        for station, place in peaks:
            near = [own for own in found if abs(own.offset - self._offsets[place]) < self._merged * self._step]
            if any(station in own.by_station for own in near):
                continue
            candidate = self._candidate(station, place, ground_shifts)
            if candidate and all(candidate.evidence > own.evidence for own in near):
                found = [own for own in found if own not in near] + [candidate]
        return found

    def _peaks(self, station: int) -> list[int]:
        sums = self._sums[station]
        places = np.flatnonzero(sums > threshold(float(self._terms[station].sum()), _PEAK_CHANCE / self._trials))
        peaks: list[int] = []
        while len(places) and len(peaks) < _MOST_PEAKS:
            peaks.append(int(places[sums[places].argmax()]))
            places = places[np.abs(places - peaks[-1]) > 2 * self._tolerance]
        return peaks

    def _partners(self, station: int, place: int) -> dict[int, int]:
        """The place of the peak at each other station that has one within the clocks' tolerance."""
        start = max(place - self._tolerance, 0)
        sums = self._sums[:, start : place + self._tolerance + 1]
        trials = sums.shape[1] * len(self._shifts) * (len(self._live) - 1)
        chances = tail(sums.max(axis=1), self._terms.sum(axis=1)) * trials
        others = [other for other in self._live.tolist() if other != station]
        return {other: start + int(sums[other].argmax()) for other in others if chances[other] < _PARTNER_CHANCE}

    def _tone_powers(self, station: int, place: int) -> tuple[FloatArray, FloatArray]:
        """[tone]: the power where the ratios put it, and the highest within the same tone stream."""
        start = max(place - self._merged, 0)
        stop = min(place + self._merged + 1, len(self._offsets))
        powers = np.zeros((2, len(self._tones_hz)))
        for tone in np.flatnonzero(self._terms[station]).tolist():
            cells = self._tone_cells(station, tone, start, stop + 2 * self._margin)
            sums = self._along(cells, self._drifts[station, place])
            powers[:, tone] = sums[max(place - start - 1, 0) : place - start + 2].max(), sums.max()
        return powers[0], powers[1]

    def _candidate(self, station: int, place: int, ground_shifts: Sequence[float]) -> Candidate | None:
        places = {station: place} | self._partners(station, place)
        by_station = {own: self._refined(own, peak) for own, peak in places.items()}
        if self._is_from_the_ground(by_station, ground_shifts):
            return None
        exact, highest = np.array([self._tone_powers(*peak) for peak in places.items()]).swapaxes(0, 1)
        terms = self._terms[list(places)]
        needed = min(len(places), 2)
        limit = _TONE_CHANCE if needed == 2 else _ALONE_CHANCE
        in_ratio = ((3 * tail(exact, terms) < limit) & (exact > 0.3 * highest)).sum(axis=0) >= needed
        in_stream = (2 * self._merged * tail(highest, terms) < limit).sum(axis=0) >= needed
        seen = in_ratio | in_stream
        if not seen.any():
            return None
        if needed == 2:
            evidence = Evidence.IN_RATIOS if (in_ratio == seen).all() else Evidence.NEAR_RATIOS
        else:
            evidence = Evidence.ONE_STATION
            chance = tail(self._sums[station, place], self._terms[station].sum()) * self._trials
            has_partners = len(self._live) > 1
            if chance > _ALONE_CHANCE or self._is_round(by_station[station], ground_shifts[station], seen):
                return None
            if has_partners and in_ratio.sum() < 2:
                return None
        power = float(((np.where(in_ratio, exact, highest) - terms) @ seen).max() / self._segments)
        tones = tuple(np.flatnonzero(seen).tolist())
        return Candidate(by_station, tones, power, evidence if len(tones) > 1 else Evidence.LONE_LINE)

    def _refined(self, station: int, place: int) -> float:
        """The vertex of a parabola through a peak."""
        if not 0 < place < len(self._offsets) - 1:
            return float(self._offsets[place])
        before, peak, after = self._sums[station, place - 1 : place + 2].tolist()
        bend = 2 * peak - before - after
        move = (after - before) / (2 * bend) if bend > 0 else 0.0
        return float(self._offsets[place] + self._step * min(max(move, -0.5), 0.5))

    def _is_from_the_ground(self, by_station: dict[int, float], ground_shifts: Sequence[float]) -> bool:
        """Lines that the stations make alike, such as phase cal, differ by just the fringe rate."""
        shifts = np.array([ground_shifts[station] for station in by_station])
        as_recorded = np.array(list(by_station.values())) - shifts
        return bool(np.ptp(shifts) > 5 * self._step and np.ptp(as_recorded) < 2 * self._step)

    def _is_round(self, offset: float, ground_shift: float, seen: BoolArray) -> bool:
        """Whether several lines all lie at round frequencies as the station recorded them, as a comb's do."""
        recorded_hz = self._tones_hz[seen] * (1 + self._doppler + offset) / (1 + ground_shift)
        misses_hz = np.abs((recorded_hz + _ROUND_HZ / 2) % _ROUND_HZ - _ROUND_HZ / 2)
        return bool(seen.sum() > 1 and (misses_hz < 3 * self._step * recorded_hz).sum() > 1)
