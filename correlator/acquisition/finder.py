"""One look for a scan's transmitter, in the tone streams or in the whole bands."""

import statistics
from dataclasses import dataclass, replace

import numpy as np

from correlator.acquisition.candidates import Candidate, Evidence, Search
from correlator.acquisition.choice import finalists
from correlator.acquisition.look import REACH_HZ, Look, Receivers
from correlator.acquisition.spectra import measure

DEEP = 16  # segments in a look for a weak transmitter
_MOST_CELLS = 1 << 26  # of a deep look at the whole bands, which take 4 bytes each
_OUTSIDE = 1e-4  # of its frequency: a tone that is predicted this far outside a band may still be in it
_DATA_HZ = 20e3  # from a suppressed carrier, within which slow data may look like lines
_NEAR_NULL_HZ = 1_200
_RETUNED_HZ = 3_000


@dataclass(frozen=True, eq=False)
class Sighting:
    """What one look showed. `candidates` cannot be told apart, and the first is the likeliest."""

    look: Look
    squared: bool
    candidates: list[Candidate]

    @property
    def best(self) -> Candidate:
        return self.candidates[0]


class Finder:
    """Looks for the tones of one scan."""

    def __init__(self, receivers: Receivers) -> None:
        self.receivers = receivers
        self.tones_hz = receivers.scan.tones_hz
        self.carrier_hz = float(statistics.median(self.tones_hz))
        self._bands = [
            band for band, own in zip(receivers.scan.bands, receivers.plan.bands, strict=True) if own.inputs
        ]
        windows = [window for tone_hz in self.tones_hz if (window := self._window_of(tone_hz))]
        self.tones_in_bands = len(windows)
        limit = np.inf if receivers.scan.search_hz is None else receivers.scan.search_hz / self.carrier_hz
        self.window = (
            float(max(min((low for low, _ in windows), default=0), -limit)),
            float(min(max((high for _, high in windows), default=0), limit)),
        )
        cells = (
            2 * receivers.segment_s * len(receivers.scan.receivers) * sum(band.width_hz for band in self._bands)
        )
        self.deepest = max(int(_MOST_CELLS // cells), 1)  # segments in a look at the whole bands

    def _window_of(self, tone_hz: float) -> tuple[float, float] | None:
        """The offsets over which a tone stays in its own band."""
        predicted_hz = tone_hz * (1 + self.receivers.doppler(self.receivers.scan.duration_s / 2))
        band = max(self._bands, key=lambda band: band.margin_hz(predicted_hz))
        if band.margin_hz(predicted_hz) < -_OUTSIDE * tone_hz:
            return None
        return (band.lower_hz - predicted_hz) / tone_hz, (band.lower_hz + band.width_hz - predicted_hz) / tone_hz

    def search(self, look: Look, squared: bool = False) -> Search | None:
        """None where the look holds no tone, or nothing of the window."""
        low, high = self.window
        if look.offset is not None:
            low = max(low, look.offset - REACH_HZ / max(self.tones_hz))
            high = min(high, look.offset + REACH_HZ / max(self.tones_hz))
        if low >= high:
            return None
        doppler = self.receivers.doppler(look.time_s)
        if look.offset is None:
            look = replace(look, bands=self._bands_between(doppler + low, doppler + high))
        pairs = [
            (spectrum, tone)
            for spectrum in measure(self.receivers, look, squared)
            for tone, tone_hz in enumerate(self.tones_hz)
            if spectrum.tone in (tone, None)
            and spectrum.inputs.any()
            and tone_hz * (1 + doppler + low) < spectrum.upper_hz
            and tone_hz * (1 + doppler + high) > spectrum.lower_hz
        ]
        return Search(pairs, self.tones_hz, doppler, (low, high), self.receivers.segment_s) if pairs else None

    def _bands_between(self, lowest: float, highest: float) -> tuple[int, ...]:
        """Those that some tone may be in, when it is received at a fractional shift within these."""
        return tuple(
            index
            for index, band in enumerate(self.receivers.scan.bands)
            for tone_hz in self.tones_hz
            if tone_hz * (1 + lowest) < band.lower_hz + band.width_hz and tone_hz * (1 + highest) > band.lower_hz
        )

    def candidates(self, look: Look, squared: bool) -> list[Candidate]:
        """All that one look shows."""
        search = self.search(look, squared)
        found = search.candidates(self.receivers.ground_shifts(look.time_s)) if search else []
        if squared:  # a station's own sampling can make lines in its square, at the same place in every band
            found = [own for own in found if len(own.by_station) > 1 or len(self.receivers.scan.receivers) == 1]
            found = [own for own in found if not self._is_symbol_clock(own, found)]
        return [own for own in found if not self._is_another_tone(own, found)]

    def _is_symbol_clock(self, candidate: Candidate, found: list[Candidate]) -> bool:
        """The square of filtered symbols has weaker lines beside the carrier's, at multiples of their rate."""
        return any(
            other.power > candidate.power and abs(other.offset - candidate.offset) * self.carrier_hz < _DATA_HZ
            for other in found
        )

    def under_data(self, sighting: Sighting) -> Sighting:
        """A peak in the spectrum of slow data can pass for a line. Their square then has a stronger, true one."""
        if sighting.squared or len(sighting.candidates) > 1:
            return sighting
        best = sighting.best
        square = self.narrow(sighting.look.time_s, sighting.look.segments, best.offset, squared=True)
        is_better = square and square.best.evidence >= best.evidence and square.best.power > best.power
        return square if square and is_better else sighting

    def _is_another_tone(self, candidate: Candidate, found: list[Candidate]) -> bool:
        """Where a band holds several tones, one line is a candidate as each of them. It is the nearest one."""

        def lines_hz(own: Candidate) -> list[float]:
            return [self.tones_hz[tone] * (1 + own.offset) for tone in own.tones]

        def rank(own: Candidate) -> tuple[int, float]:
            return len(own.tones), -abs(own.offset)

        return any(
            rank(other) > rank(candidate)
            and np.abs(np.subtract.outer(lines_hz(other), lines_hz(candidate))).min() < 500
            for other in found
        )

    def narrow(self, time_s: float, segments: int, offset: float, squared: bool = False) -> Sighting | None:
        """In the tone streams at an offset. It costs little more than correlating so long a time."""
        look = self.receivers.placed(time_s, segments, offset)
        found = finalists(self.candidates(look, squared), self.carrier_hz)
        return Sighting(look, squared, found) if found else None

    def is_alias(self, sighting: Sighting) -> bool:
        """Whether a narrow look saw only the alias of a strong signal outside its streams.

        A stream's response to such a signal has a null where the alias is at zero frequency. So a second look,
        towards that null or away from it, changes an alias's power ninefold, and a true line's hardly at all.
        """
        assert sighting.look.offset is not None
        best = sighting.best
        is_near_null = abs(best.offset - sighting.look.offset) * self.carrier_hz < _NEAR_NULL_HZ
        centre = best.offset + is_near_null * _RETUNED_HZ / self.carrier_hz
        again = self.candidates(Look(sighting.look.time_s, sighting.look.segments, centre), sighting.squared)
        powers = [own.power for own in again if abs(own.offset - best.offset) * self.carrier_hz < _NEAR_NULL_HZ]
        if is_near_null:  # a faint line may drop out of the second look
            return max(powers, default=0) > 2.5 * best.power
        return max(powers, default=0) < 0.4 * best.power

    def wide(self, time_s: float, segments: int) -> Sighting | None:
        """In the whole bands. Unless the tones show as they are, their squares are tried too."""
        look = self.receivers.placed(time_s, min(segments, self.deepest))
        twice = replace(look, kept={})
        lines = self.candidates(twice, squared=False)
        plain = finalists(lines, self.carrier_hz)
        if plain and plain[0].evidence > Evidence.LONE_LINE and len(plain) == 1:
            return Sighting(look, False, plain)
        if squares := finalists(self.candidates(twice, squared=True), self.carrier_hz):
            # Slow data make many lines around the carrier, and their square only the one.
            are_data = all(abs(own.offset - squares[0].offset) * self.carrier_hz < _DATA_HZ for own in plain)
            evidence = plain[0].evidence if plain else 0
            if squares[0].evidence > evidence or (are_data and squares[0].evidence == evidence):
                return Sighting(look, True, squares)
        return Sighting(look, False, plain) if plain else None
