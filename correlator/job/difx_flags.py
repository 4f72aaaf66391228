"""Times at which a station's data are not to be used, and DiFX's `.flag` file, which lists them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from correlator.job.model import JobScan, Receiver
from delaymodel import Epoch
from delaymodel.interface import DAY_S
from vlbicore.console import note
from vlbicore.errors import InputError
from vlbicore.keyed import Entry
from vlbicore.text import read_text

Flag = tuple[Epoch, Epoch]
Flags = dict[str, list[Flag]]

_ROUNDING_S = 0.05  # of an MJD with six decimals


def read_flags(path: Path, stations: list[str]) -> Flags:
    """A count, then lines of first MJD, last MJD and telescope index. A job need not have the file."""
    flags: Flags = defaultdict(list)
    text = read_text(path) if path.is_file() else "0"
    lines = [Entry("a flag", own.strip(), path, i) for i, own in enumerate(text.split("\n"), 1) if own.strip()]
    if not lines:
        raise InputError("is empty; expected the number of flags, which may be 0", path)
    if replace(lines[0], key="the number of flags").integer() != len(lines) - 1:
        raise InputError(f"has {len(lines) - 1} flags; expected {lines[0].text}, as its first line says", path)
    for line in lines[1:]:
        first, last, index = line.numbers(3)
        if not (0 < first <= last < 1e6 and index in range(len(stations))):
            raise line.error("two rising MJDs and the index of a telescope")
        flags[stations[int(index)]].append((_epoch(first), _epoch(last)))
    return flags


def _epoch(mjd: float) -> Epoch:
    """Schedules are in whole seconds, which an MJD only comes near."""
    seconds = mjd % 1 * DAY_S
    return Epoch(int(mjd), round(seconds) if abs(seconds - round(seconds)) < _ROUNDING_S else seconds)


def apply_flags(receiver: Receiver, flags: Flags, start: Epoch, duration_s: float) -> Receiver:
    """With the flags that meet a scan. Those over its start or end also narrow the station's window."""
    spans = _merged((first - start, last - start) for first, last in flags.get(receiver.name, ()))
    window_s = receiver.window_s or (0.0, duration_s)
    begin, end = window_s
    for first, last in spans:
        if first <= max(begin, 0):
            begin = max(begin, last)
        elif last >= min(end, duration_s):
            end = min(end, first)
    if max(begin, 0) >= min(end, duration_s):
        return replace(receiver, streams=())
    narrowed_s = receiver.window_s if (begin, end) == window_s else (begin, end)
    flags_s = tuple((first, last) for first, last in spans if first < duration_s and last > 0)
    return replace(receiver, window_s=narrowed_s, flags_s=flags_s)


def note_idle_flags(flags: Flags, scans: Sequence[JobScan], path: Path) -> None:
    """A typed flag that meets no scan probably has a wrong date."""
    for station, own in flags.items():
        for first, last in own:
            if not any(first < scan.start + scan.duration_s and scan.start < last for scan in scans):
                note(f"{path}: the flag of {station} from {first} to {last} is outside every scan")


def _merged(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """In order, with those that touch made one, and without those of no length."""
    merged: list[tuple[float, float]] = []
    for first, last in sorted(spans):
        if merged and first <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], last))
        elif first < last:
            merged.append((first, last))
    return merged
