"""Bands of nChan channels, where the stations' channels differ in width and in place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from correlator.job.fft_lengths import quick_length
from correlator.job.limits import MAX_BINS
from correlator.job.model import SAME_FREQUENCY_HZ, Band
from vlbicore.console import note_once
from vlbicore.errors import InputError

_LEAST_OVERLAP = 1 / 8  # of the narrower of two channels, for them to be correlated
_MOSTLY = 3 / 4


@dataclass(frozen=True)
class Coverage:
    """What one channel covers. A band that the job names has no station."""

    station: int | None
    lower_hz: float
    width_hz: float
    retunable: bool = False  # its bins can be moved onto any others
    polarisation: str = ""

    @property
    def upper_hz(self) -> float:
        return self.lower_hz + self.width_hz

    @property
    def middle_hz(self) -> float:
        return self.lower_hz + self.width_hz / 2


@dataclass(frozen=True)
class Cut:
    band: Band
    members: tuple[Coverage, ...]  # the channels that it is cut from


@dataclass(frozen=True)
class _Overlap:
    lower_hz: float
    upper_hz: float
    members: tuple[Coverage, ...]

    @property
    def width_hz(self) -> float:
        return self.upper_hz - self.lower_hz

    @property
    def stations(self) -> set[int | None]:
        return {member.station for member in self.members}

    @property
    def recorded(self) -> list[Coverage]:
        return [own for own in self.members if own.station is not None]

    @property
    def narrowest_hz(self) -> float:
        return min(own.width_hz for own in self.recorded)

    @property
    def fixed(self) -> list[Coverage]:
        """The members that cannot be retuned, with the job's own band last."""
        return sorted((own for own in self.members if not own.retunable), key=lambda own: own.station is None)

    def shared_hz(self, other: "Coverage | _Overlap") -> float:
        return min(self.upper_hz, other.upper_hz) - max(self.lower_hz, other.lower_hz)

    def with_member(self, member: Coverage) -> "_Overlap":
        lower_hz = max(self.lower_hz, member.lower_hz)
        return _Overlap(lower_hz, min(self.upper_hz, member.upper_hz), (*self.members, member))


def cut_bands(coverages: Sequence[Coverage], n_chan: int, averaged: int, for_tones: bool) -> list[Cut]:
    """One band for each place where channels overlap, by rising frequency.

    Bands `for_tones` have one resolution, because a scan's tone streams must have one interval. Retunable
    channels then keep their width: beyond the overlap is noise that does not correlate, which costs tones nothing.
    """
    coverages = list(dict.fromkeys(coverages))
    inputs: dict[tuple[int | None, str], list[Coverage]] = {}
    for coverage in coverages:
        inputs.setdefault((coverage.station, coverage.polarisation), []).append(coverage)
    named = (None, "") in inputs
    candidates = [overlap for seed in coverages for overlap in _overlaps(seed, inputs)]
    candidates = [own for own in candidates if (None in own.stations if named else _is_wanted(own))]

    chosen: list[_Overlap] = []
    for own in sorted(candidates, key=lambda own: (-len(own.stations), -own.width_hz)):
        if sum(max(own.shared_hz(other), 0) for other in chosen) < _MOSTLY * own.width_hz:
            chosen.append(own)
    # A band that the job names stays as it is, unless a retunable channel has a part in it.
    kept = [own for own in chosen if named and len(own.fixed) == len(own.members)]
    cuts = [
        Cut(Band(own.fixed[-1].lower_hz, own.fixed[-1].width_hz, n_chan, averaged), own.members) for own in kept
    ]
    rest = [own for own in chosen if own not in kept]
    for group in [rest] if for_tones and rest else [[own] for own in rest]:
        cuts += _cut_alike(group, n_chan, averaged, for_tones)
    return sorted(cuts, key=lambda cut: cut.band.lower_hz)


def _is_wanted(overlap: _Overlap) -> bool:
    """A fixed channel that no other station shares is left out, as when the job names its bands."""
    return len(overlap.stations) > 1 or overlap.members[0].retunable


def _overlaps(seed: Coverage, inputs: dict[tuple[int | None, str], list[Coverage]]) -> list[_Overlap]:
    """The parts of one channel that it has in common with a channel of each other input that reaches it."""
    parts = [_Overlap(seed.lower_hz, seed.upper_hz, (seed,))]
    for channels in (channels for key, channels in inputs.items() if key != (seed.station, seed.polarisation)):
        narrowed = []
        for part in parts:
            met = [
                own for own in channels if part.shared_hz(own) >= _LEAST_OVERLAP * min(part.width_hz, own.width_hz)
            ]
            if holders := [own for own in met if part.shared_hz(own) > part.width_hz - SAME_FREQUENCY_HZ]:
                met = [min(holders, key=lambda own: own.width_hz)]
            narrowed += [part.with_member(own) for own in met] or [part]
        parts = narrowed
    return parts


def _cut_alike(overlaps: Sequence[_Overlap], n_chan: int, averaged: int, for_tones: bool) -> list[Cut]:
    """Bands of one resolution. The narrowest has `n_chan` channels, and so have those that are little wider."""
    widths_hz = [own.narrowest_hz if for_tones and not own.fixed else own.width_hz for own in overlaps]
    resolution_hz = _resolution(overlaps, min(widths_hz), n_chan * averaged)
    cuts = []
    for overlap, width_hz in zip(overlaps, widths_hz, strict=True):
        is_wider = width_hz > (1 + _LEAST_OVERLAP) * min(widths_hz)
        count = math.floor(width_hz / (resolution_hz * averaged) + 1e-6) if is_wider else n_chan
        band = _placed(overlap, resolution_hz, count, averaged)
        if band.width_hz < _MOSTLY * overlap.width_hz:
            note_once(
                f"only {band.width_hz / overlap.width_hz:.0%} of the overlap at {overlap.lower_hz / 1e6:.10g} MHz "
                "is correlated, because the bins must divide every station's channel; a larger nChan takes in more"
            )
        cuts.append(Cut(band, overlap.members))
    return cuts


def _resolution(overlaps: Sequence[_Overlap], width_hz: float, bins: int) -> float:
    """The widest bin that fits `bins` times in a width, divides every channel evenly, and suits all fixed ones."""
    channels_hz = [own.width_hz for overlap in overlaps for own in overlap.recorded]
    steps_hz = [
        own.lower_hz - overlap.fixed[0].lower_hz
        for overlap in overlaps
        for own in overlap.fixed
        if own.station is not None
    ]
    common_hz = math.gcd(*(round(1e3 * length) for length in channels_hz + steps_hz)) / 1e3
    exact = bins * common_hz / width_hz
    divisions = round(exact)
    even = all(round(channel_hz / common_hz) * divisions % 2 == 0 for channel_hz in channels_hz)
    if abs(exact - divisions) > 1e-6 * exact or not even:
        divisions = _quick_length(exact)
    resolution_hz = common_hz / divisions
    if max(channels_hz) > MAX_BINS * resolution_hz:
        raise InputError(
            f"the channels at {overlaps[0].lower_hz / 1e6:.10g} MHz need bins of {resolution_hz:g} Hz, which is "
            f"{max(channels_hz) / resolution_hz:,.0f} in {max(channels_hz) / 1e6:g} MHz; the limit is "
            f"{MAX_BINS:,}, so choose a smaller nChan"
        )
    return resolution_hz


def _placed(overlap: _Overlap, resolution_hz: float, n_chan: int, averaged: int) -> Band:
    """In the middle of the overlap, or as near to it as the bins of the fixed channels allow."""
    bins = n_chan * averaged
    width_hz = round(bins * resolution_hz, 9)
    lower_hz = (overlap.lower_hz + overlap.upper_hz - width_hz) / 2
    if fixed := overlap.fixed:
        anchor_hz = fixed[0].lower_hz
        lowest = math.ceil((max(own.lower_hz for own in fixed) - anchor_hz) / resolution_hz - 1e-4)
        highest = math.floor((min(own.upper_hz for own in fixed) - anchor_hz) / resolution_hz + 1e-4) - bins
        first_bin = min(max(round((lower_hz - anchor_hz) / resolution_hz), lowest), highest)
        lower_hz = anchor_hz + resolution_hz * first_bin
    return Band(lower_hz, width_hz, n_chan, averaged)


def _quick_length(least: float) -> int:
    """The next even number with no prime factor above 11, for which FFTs are quick."""
    return 2 * quick_length(math.ceil(least / 2 - 1e-9))
