"""The keys of the `simulate` block: the truth that the correlator is not told."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from correlator.job.spread_keys import SpreadEntry
from delaymodel.interface import ClockEntry, SourceEntry
from vlbicore.errors import describe
from vlbicore.quantities import Delay, Frequency, FrequencyOffset, Length, Longitude, in_unit
from vlbicore.yamlfile import LOWER_CASE, OneOrMore, Schema

EVERY_STATION = "*"


def _number_of(unit: str, example: str, low: float, high: float) -> BeforeValidator:
    def parse(text: Any) -> float:
        match = re.fullmatch(rf"([-+]?\d+\.?\d*)\s*(?:{unit})?", str(text), re.IGNORECASE)
        if not match or not low <= float(match[1]) <= high:
            raise ValueError(f"found {describe(text)}; expected {low:g} to {high:g}, as in '{example}'")
        return float(match[1])

    return BeforeValidator(parse)


DbHz = Annotated[float, _number_of("dB[- ]?Hz", "45 dB-Hz", -100, 120)]
Decibels = Annotated[float, _number_of("dB", "-3 dB", -40, 40)]
Seconds = Annotated[float, in_unit("s", "0.5 s", bare=True)]
Drift = Annotated[float, in_unit("Hz/s", "0.5 Hz/s")]
Levels = Annotated[dict[str, DbHz], BeforeValidator(lambda v: v if isinstance(v, dict) else {EVERY_STATION: v})]


class OffsetEntry(Schema):
    """Angles for a quasar and lengths otherwise, so they are parsed once the source is known."""

    east: str = "0"
    north: str = "0"
    up: str = "0"


class _Fingerprinted(Schema):
    """The repr is part of the recordings' fingerprint. It leaves out the keys in `shown_if_given` unless a job
    has them, so that recordings from a release without those keys are still reused."""

    shown_if_given: ClassVar[frozenset[str]] = frozenset()

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        hidden = self.shown_if_given - self.model_fields_set
        return ((key, value) for key, value in super().__repr_args__() if key not in hidden)


class StepEntry(Schema):
    """What is added to the oscillator from `at` seconds after the start of each scan."""

    at: Seconds
    offset: FrequencyOffset = 0.0
    drift: Drift = 0.0


class OscillatorEntry(_Fingerprinted):
    """At the carrier. The other tones are coherent with it."""

    shown_if_given = frozenset({"steps"})

    offset: FrequencyOffset = 0.0
    drift: Drift = 0.0
    linewidth: Annotated[FrequencyOffset, Field(ge=0)] = 0.0
    steps: OneOrMore[StepEntry] = Field(default=[])


class SuppressedCarrierEntry(Schema):
    """Symbols of ±1 multiply the carrier, and with `tones` the other tones too."""

    symbol_rate: Frequency
    tones: bool = False


class DataEntry(Schema):
    frequency: Frequency
    width: Frequency
    level: Levels

    @property
    def edges_hz(self) -> tuple[float, float]:
        return self.frequency - self.width / 2, self.frequency + self.width / 2


class DataSidebandsEntry(Schema):
    symbol_rate: Frequency
    level: Decibels  # of both sidebands together, over the carrier


class SubcarrierEntry(Schema):
    frequency: Frequency
    level: Decibels  # of each of its two lines, over the carrier
    symbol_rate: Frequency | None = None


class OutageEntry(Schema):
    """A time without the signal, in seconds after the start of each of `scans`, or of every scan."""

    start: Seconds = -math.inf
    stop: Seconds = math.inf
    scans: OneOrMore[str] = Field(default=[])

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.stop <= self.start:
            raise ValueError(f"found a stop at {self.stop:g} s; expected one after the start, {self.start:g} s")
        return self


class TransmitterEntry(_Fingerprinted):
    shown_if_given = frozenset({"subcarriers", "data_sidebands", "suppressed_carrier", "outages"})

    level: Levels = Field(default={EVERY_STATION: 45.0})
    carrier: Levels | None = None
    data: DataEntry | None = None
    oscillator: OscillatorEntry = OscillatorEntry()
    offset: OffsetEntry = OffsetEntry()
    subcarriers: OneOrMore[SubcarrierEntry] = Field(default=[])
    data_sidebands: DataSidebandsEntry | None = None
    suppressed_carrier: SuppressedCarrierEntry | None = None
    outages: OneOrMore[OutageEntry] = Field(default=[])


class SecondEntry(TransmitterEntry):
    tones: OneOrMore[Frequency] = Field(default=[])


class TrueSourceEntry(TransmitterEntry):
    shown_if_given = TransmitterEntry.shown_if_given | {"tones", "spread", "code_length", "residual_tones"}

    tones: OneOrMore[Frequency] | None = None
    spread: SpreadEntry | None = None
    code_length: int = 32767
    residual_tones: Decibels | None = None  # at the centres of a spread signal, over a sideband
    correlation: Annotated[float, Field(ge=0, le=1)] | None = None
    actual: SourceEntry | None = None
    second: SecondEntry | None = None

    @field_validator("code_length")
    @classmethod
    def _of_a_shift_register(cls, length: int) -> int:
        if length not in [2**stages - 1 for stages in range(3, 18)]:
            raise ValueError(f"found {length}; expected one less than a power of two, from 7 to 131071")
        return length


class BandpassEntry(Schema):
    """How the response at a band's edges differs from that at its middle, along a parabola."""

    gain: Decibels = 0.0
    phase: Longitude = 0.0


class RippleEntry(Schema):
    """The peak departures of a sine across each band."""

    period: Frequency
    gain: Decibels = 0.0
    phase: Longitude = 0.0


class InterferenceEntry(Schema):
    frequency: Frequency
    level: DbHz


class HandEntry(Schema):
    """One polarisation's own path. `delay` and `phase` lie before the phase cal's injection, which misses them."""

    delay: Delay = 0.0
    phase: Longitude = 0.0
    band_delays: OneOrMore[Delay] = Field(default=[])


Hand = Annotated[str, BeforeValidator(lambda text: str(text).upper())]


class TrueStationEntry(_Fingerprinted):
    shown_if_given = frozenset({"band_gains", "ripple", "turbulence", "outages", "band_delays", "hands"})

    clock: ClockEntry = ClockEntry()
    zenith_delay: Length = 0.0
    tec: Annotated[float, _number_of("TECU", "20 TECU", 0, 1000)] = 0.0
    instrument_delay: Delay = 0.0
    band_phases: OneOrMore[Longitude] = Field(default=[])
    bandpass: BandpassEntry = BandpassEntry()
    phase_cal: DbHz = 42.0
    rfi: OneOrMore[InterferenceEntry] = Field(default=[])
    dead_bands: OneOrMore[Annotated[int, Field(ge=0)]] = Field(default=[])
    band_gains: OneOrMore[Decibels] = Field(default=[])
    ripple: RippleEntry | None = None
    turbulence: Annotated[float, in_unit("s", "1 ps"), Field(ge=0, le=1e-9)] = 0.0
    outages: OneOrMore[OutageEntry] = Field(default=[])
    band_delays: OneOrMore[Delay] = Field(default=[])
    hands: dict[Hand, HandEntry] = Field(default={})


RdefBits = Annotated[
    Literal[1, 2, 4, 8, 16], BeforeValidator(lambda text: int(text) if str(text).isdecimal() else text)
]


class RdefEntry(Schema):
    bits: RdefBits = 2
    spacecraft_width: Frequency | None = None
    spacecraft_bits: RdefBits = 8


class SimulateEntry(_Fingerprinted):
    shown_if_given = frozenset({"rdef", "feed_rotation"})

    seed: int = Field(default=0, ge=0)
    folder: str | None = None
    layout: Annotated[Literal["threads", "channels", "mark5b", "rdef"], LOWER_CASE] = "threads"
    rdef: RdefEntry = RdefEntry()
    sources: dict[str, TrueSourceEntry] = Field(default={})
    stations: dict[str, TrueStationEntry] = Field(default={})
    feed_rotation: bool = False  # without it, each hand has a sky of its own

    @model_validator(mode="after")
    def _rdef_needs_its_layout(self) -> Self:
        if "rdef" in self.model_fields_set and self.layout != "rdef":
            raise ValueError(f"has 'rdef', but the layout is {self.layout}; expected 'layout: rdef'")
        return self
