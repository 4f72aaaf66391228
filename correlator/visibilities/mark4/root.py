"""The root file of a Mark4 scan: a cut-down VEX that describes that scan alone."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from correlator.job.model import Channel, Comb
from correlator.visibilities.gridding import HANDS
from delaymodel.piecewise import Clock
from delaymodel.time import Epoch
from vlbicore.errors import InputError, located
from vlbicore.text import read_text

_UNITS = {
    "": 1, "hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "s/sec": 1, "ks/sec": 1e3, "ms/sec": 1e6,
    "psec": 1e-12, "nsec": 1e-9, "usec": 1e-6, "msec": 1e-3, "sec": 1, "min": 60, "hr": 3600,
    "sec/sec": 1, "usec/sec": 1e-6,
}  # fmt: skip
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)")
_SPECTRAL_CORRELATORS = ("difx", "sfxc")


@dataclass(frozen=True)
class RootStation:
    name: str  # the two-letter code, in capitals as DiFX has it
    code: str  # fourfit's letter
    window_s: tuple[float, float]
    bits: int
    sample_rate_hz: float
    channels: dict[str, Channel]
    combs: dict[str, Comb]
    clock: Clock


@dataclass(frozen=True)
class Root:
    path: Path
    source: str
    start: Epoch
    reference: Epoch
    t_int_s: float
    spectral: bool  # not from the Mark4 hardware
    frame_clocks: float  # the hardware's correlator frame, in cycles of 32 MHz
    speedup: float
    stations: tuple[RootStation, ...]


@dataclass(frozen=True)
class _Statement:
    key: str
    fields: list[str]
    line: int

    def error(self, expected: str) -> InputError:
        return InputError(f"line {self.line}: {self.key} is '{' : '.join(self.fields)[:80]}'; expected {expected}")

    def word(self, place: int = 0) -> str:
        if place >= len(self.fields) or not self.fields[place]:
            raise self.error(f"a value in field {place + 1}")
        return self.fields[place]

    def has(self, place: int) -> bool:
        return place < len(self.fields) and bool(self.fields[place])

    def number(self, place: int = 0, low: float = -1e15, high: float = 1e15) -> float:
        """In SI units."""
        match = _QUANTITY.fullmatch(self.word(place).lower())
        value = float(f"{float(match[1]) * _UNITS[match[2]]:.15g}") if match and match[2] in _UNITS else math.nan
        if not low <= value <= high:
            raise self.error(f"a number and its unit in field {place + 1}, from {low:g} to {high:g} in SI units")
        return value

    def epoch(self, place: int = 0) -> Epoch:
        try:
            return Epoch.parse(self.word(place))
        except InputError:
            raise self.error(f"a time such as 2016y020d17h10m30s in field {place + 1}") from None


class _Definition(list[_Statement]):
    def __init__(self, title: str) -> None:
        self.title = title

    def every(self, key: str) -> list[_Statement]:
        return [statement for statement in self if statement.key.lower() == key.lower()]

    def get(self, key: str) -> _Statement | None:
        return next(iter(self.every(key)), None)

    def one(self, key: str) -> _Statement:
        if statement := self.get(key):
            return statement
        raise InputError(f"{self.title} has no '{key}'; expected one")


def _statements(text: str) -> Iterator[_Statement]:
    line = 1
    for raw in re.sub(r"\*[^\n]*", "", text).split(";")[:-1]:
        key, _, value = raw.partition("=")
        own_line = line + raw[: len(raw) - len(raw.lstrip())].count("\n")
        yield _Statement(" ".join(key.split()), [field.strip() for field in value.split(":")], own_line)
        line += raw.count("\n")


class _Blocks:
    def __init__(self, text: str) -> None:
        self._blocks: dict[str, dict[str, _Definition]] = {}
        block, current = "", _Definition("")
        for statement in _statements(text):
            kind, _, name = statement.key.partition(" ")
            if kind.startswith("$"):
                block, current = kind.upper(), _Definition("")
            elif kind.lower() in ("def", "scan"):
                current = self._blocks.setdefault(block, {})[name.upper()] = _Definition(f"{block} {name}")
            elif kind.lower() in ("enddef", "endscan"):
                current = _Definition("")
            else:
                current.append(statement)

    def first(self, block: str) -> _Definition:
        return next(iter(self._blocks.get(block, {}).values()), _Definition(block))

    def named(self, block: str, name: str) -> _Definition:
        if name.upper() not in self._blocks.get(block, {}):
            raise InputError(f"{block} has no 'def {name}', which the scan needs")
        return self._blocks[block][name.upper()]

    def linked(self, owner: _Definition, block: str, station: str) -> _Definition:
        """All that a mode or a station refers to in a block. A reference may name the stations it is for."""
        joined = _Definition(f"{block} of {station}")
        for link in owner.every(f"ref {block}"):
            if not link.has(1) or station.upper() in map(str.upper, link.fields[1:]):
                joined += self.named(block, link.word())
        return joined


def read_root(path: Path) -> Root:
    blocks = _Blocks(read_text(path, 1 << 24))
    with located(path):
        scan, evex = blocks.first("$SCHED"), blocks.first("$EVEX")
        start, mode = scan.one("start").epoch(), blocks.named("$MODE", scan.one("mode").word())
        stations = tuple(_station(blocks, mode, line, start) for line in scan.every("station"))
        if not 0 < len(stations) == len({s.code for s in stations}) == len({s.name for s in stations}):
            raise InputError("expected the scan to have stations, each with a site_ID and mk4_site_ID of its own")
        common_s = max(s.window_s[0] for s in stations), min(s.window_s[1] for s in stations)
        reference, correlator = scan.get("fourfit_reftime"), blocks.first("$EXPER").get("target_correlator")
        spectral = correlator is not None and correlator.fields[0].lower() in _SPECTRAL_CORRELATORS
        speedup = evex.get("speedup_factor")
        return Root(
            path=path,
            source=blocks.named("$SOURCE", scan.one("source").word()).one("source_name").word(),
            start=start,
            reference=reference.epoch() if reference else start + sum(common_s) / 2,
            t_int_s=evex.one("AP_length").number(0, 1e-6, 1e4),
            spectral=spectral,
            frame_clocks=1 if spectral else blocks.first("$CORR_INIT").one("bocf_period").number(0, 1),
            speedup=speedup.number(0, 1e-3, 1e3) if speedup else 1,
            stations=stations,
        )


def _station(blocks: _Blocks, mode: _Definition, line: _Statement, start: Epoch) -> RootStation:
    key = line.word()
    station = blocks.named("$STATION", key)
    site, frequencies = blocks.linked(station, "$SITE", key), blocks.linked(mode, "$FREQ", key)
    converters = {entry.word(): entry for entry in blocks.linked(mode, "$BBC", key).every("BBC_assign")}
    inputs = {entry.word(): entry for entry in blocks.linked(mode, "$IF", key).every("if_def")}
    channels, combs = {}, {}
    for entry in frequencies.every("chan_def"):
        if entry.word(6) not in converters or converters[entry.word(6)].word(2) not in inputs:
            raise entry.error(f"a converter that $BBC and $IF define for {key}")
        feed = inputs[converters[entry.word(6)].word(2)]
        if entry.word(3).upper() not in ("U", "L"):
            raise entry.error("the sideband U or L")
        if feed.word(2).upper() not in tuple(HANDS):
            raise feed.error(f"one of the polarisations {', '.join(HANDS)}")
        channels[entry.word()] = Channel(
            entry.number(2, 1),
            entry.number(4, 1),
            "U" if entry.word(3).upper() == "U" else "L",
            feed.word(2).upper(),
        )
        if feed.has(5) and feed.number(5) > 0:
            combs[entry.word()] = Comb(feed.number(5), feed.number(6) if feed.has(6) else 0.0)
    rate, bits = frequencies.get("sample_rate"), blocks.linked(mode, "$TRACKS", key).get("bits/sample")
    return RootStation(
        name=site.one("site_ID").word().upper(),
        code=site.one("mk4_site_ID").word(),
        window_s=(line.number(1, 0, 1e6), line.number(2, 0, 1e6)),
        bits=round(bits.number(0, 1, 32)) if bits else 2,
        sample_rate_hz=rate.number(0, 0) if rate else 0.0,
        channels=channels,
        combs=combs,
        clock=_clock(blocks.linked(station, "$CLOCK", key), start),
    )


def _clock(entries: _Definition, start: Epoch) -> Clock:
    """The last that is valid at the scan's start. VEX has the opposite sign to ours."""
    every = entries.every("clock_early")
    if not every:
        return Clock(start)
    entry = ([entry for entry in every if not entry.has(0) or entry.epoch() <= start] or every[:1])[-1]
    if not entry.has(3):
        return Clock(start, (-entry.number(1),))
    return Clock(entry.epoch(2), (-entry.number(1), -entry.number(3)))
