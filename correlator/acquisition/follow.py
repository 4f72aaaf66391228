"""Following a transmitter through a scan from its first sighting, by short looks some seconds apart."""

import math
import statistics
from dataclasses import dataclass
from functools import partial

import numpy as np

from correlator.acquisition.candidates import Candidate, Evidence
from correlator.acquisition.finder import DEEP, Finder, Sighting
from vlbicore.parallel import ordered_map

SMOOTH_HZ = 40  # a frequency that stays this near to a straight line is on it
STEP_HZ = 100  # less than this between two looks is left to the fringe fitter
_APART = 64  # segments from one look to the next: 4 s
_FAINT = 40  # the power of a first sighting, under which a single segment may miss it
_SURE_HZ = 300  # from where it was expected, within which a signal of the usual power is no alias
_FASTEST_HZ_S = 5e3  # that a ramp is extrapolated with
_MOST_LOOKS = 40  # between two regular ones


@dataclass(frozen=True)
class Point:
    """The transmitter's offset at one time, as a fraction of its frequency."""

    time_s: float
    offset: float


class Follower:
    """`stretches` gives the frequency through the scan."""

    def __init__(self, finder: Finder, first: Sighting) -> None:
        self._finder = finder
        self._first = first
        self._carrier_hz = finder.carrier_hz
        self._segment_s = finder.receivers.segment_s
        self._depths = [1, DEEP] if first.best.power < _FAINT else [1]
        if first.look.segments > 1:
            self._depths = [DEEP]
        self._least_evidence = min(first.best.evidence, Evidence.ONE_STATION)
        # Each station's clock adds its rate, which must not look like a step when a station comes or goes.
        self._clock_rates = {station: own - first.best.offset for station, own in first.best.by_station.items()}
        self._looks_left = 0

    def stretches(self) -> list[list[Point]]:
        """In order of time. The frequency is continuous within each, and steps from one to the next."""
        start = Point(self._first.look.time_s, self._first.best.offset)
        receivers = self._finder.receivers
        ends_s = (0.0, receivers.scan.duration_s)
        earlier, later = ordered_map(partial(self._march, start), ends_s, receivers.threads)
        points = [*earlier[::-1], start, *later]
        stretches = [[points[0]]]
        for point in points[1:]:
            self._looks_left = _MOST_LOOKS
            joined, *others = self._between(stretches[-1][-1], point)
            stretches[-1] += joined[1:]
            stretches += others
        return stretches

    def _march(self, start: Point, end_s: float) -> list[Point]:
        """The sightings at even steps from a point to one end of the scan."""
        span_s = end_s - start.time_s
        if abs(span_s) < (self._depths[0] / 2 + 1) * self._segment_s:
            return []
        count = math.ceil(abs(span_s) / (_APART * self._segment_s * math.sqrt(self._depths[0])))
        points = [start]
        for time_s in np.linspace(start.time_s, end_s, count + 1)[1:].tolist():
            last = points[-1]
            guesses = [last.offset]
            if len(points) > 1:
                slope = (last.offset - points[-2].offset) / (last.time_s - points[-2].time_s)
                if abs(slope) * self._carrier_hz < _FASTEST_HZ_S:
                    guesses.insert(0, last.offset + slope * (time_s - last.time_s))
            point = self._find(time_s, guesses, last)
            if point and (point.time_s - last.time_s) * span_s > 0:
                points.append(point)
        return points[1:]

    def _between(self, first: Point, last: Point) -> list[list[Point]]:
        """The stretches from one sighting to another, by bisection."""
        if abs(last.offset - first.offset) * self._carrier_hz < STEP_HZ:
            return [[first, last]]
        span_s = last.time_s - first.time_s
        for share in (0.5, 0.25, 0.75) if span_s > self._depths[0] * self._segment_s / 4 else ():
            self._looks_left -= 1
            straight = first.offset + share * (last.offset - first.offset)
            guesses = [straight, first.offset, last.offset]
            middle = self._find(first.time_s + share * span_s, guesses, first) if self._looks_left > 0 else None
            if middle is None or not first.time_s < middle.time_s < last.time_s:
                continue
            if abs(middle.offset - straight) * self._carrier_hz < SMOOTH_HZ:
                return [[first, middle, last]]
            *before, left = self._between(first, middle)
            right, *after = self._between(middle, last)
            return [*before, left + right[1:], *after]
        return [[first], [last]]

    def _find(self, time_s: float, guesses: list[float], known: Point) -> Point | None:
        """Near the guesses, and else anywhere. `known` is a sighting at another time."""
        for segments in self._depths:
            tried: list[float] = []
            found: list[tuple[float, Candidate]] = []
            for guess in guesses:
                if all(abs(guess - other) * self._carrier_hz > 2_000 for other in tried):
                    tried.append(guess)
                    found += self._near(time_s, segments, guess)
            if found:  # a look across a step sees both frequencies, and belongs to the one that lasts longer
                return self._point(*max(found, key=lambda own: own[1].power))
        sighting = self._finder.wide(time_s, self._depths[-1])
        if sighting is None or sighting.best.evidence < self._least_evidence:
            return None
        new = [own for own in sighting.candidates if not self._was_there(own, known)]
        return self._point(sighting.look.time_s, new[0]) if len(new) == 1 else None

    def _near(self, time_s: float, segments: int, guess: float) -> list[tuple[float, Candidate]]:
        sighting = self._finder.narrow(time_s, segments, guess, self._first.squared)
        if sighting is None:
            return []
        best = min(sighting.candidates, key=lambda own: abs(own.offset - guess))
        is_expected = abs(best.offset - guess) * self._carrier_hz < _SURE_HZ
        if not (is_expected and best.power > self._first.best.power / 10):
            if best.evidence < self._least_evidence:
                return []
            if self._finder.is_alias(Sighting(sighting.look, sighting.squared, [best])):
                return []
        return [(sighting.look.time_s, best)]

    def _was_there(self, candidate: Candidate, known: Point) -> bool:
        """A signal that was there beside the transmitter is another one, and not the same after a step."""
        if abs(candidate.offset - known.offset) * self._carrier_hz < STEP_HZ:
            return False
        look = self._finder.receivers.placed(known.time_s, self._depths[-1], candidate.offset)
        return any(
            abs(own.offset - known.offset) * self._carrier_hz > STEP_HZ and own.power > candidate.power / 3
            for own in self._finder.candidates(look, self._first.squared)
        )

    def _point(self, time_s: float, candidate: Candidate) -> Point:
        known = [
            own - self._clock_rates[name]
            for name, own in candidate.by_station.items()
            if name in self._clock_rates
        ]
        return Point(time_s, statistics.median(known) if known else candidate.offset)
