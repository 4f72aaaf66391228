"""The keys that the correlator adds to `job.yaml`."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from correlator.job.model import Sampling
from correlator.job.simulation.schema import SimulateEntry
from correlator.job.spread_keys import SpreadEntry
from correlator.job.windows import WindowName
from delaymodel import Epoch
from delaymodel.interface import Date, GeometryFile
from delaymodel.interface import SourceEntry as SourceGeometry
from delaymodel.interface import StationEntry as StationGeometry
from vlbicore.quantities import Delay, Duration, Frequency, FrequencyOffset
from vlbicore.yamlfile import LOWER_CASE, OneOrMore, Schema, shorthand

_SIDEBANDS = {"u": "U", "usb": "U", "upper": "U", "l": "L", "lsb": "L", "lower": "L"}
Sideband = Annotated[Literal["U", "L"], BeforeValidator(lambda text: _SIDEBANDS.get(str(text).lower(), text))]
Polarisation = Annotated[Literal["R", "L", "X", "Y", "H", "V"], BeforeValidator(lambda text: str(text).upper())]


class BandsEntry(Schema):
    edges: OneOrMore[Frequency] = Field(min_length=1)
    width: Frequency
    sideband: Sideband = "U"
    polarisations: OneOrMore[Polarisation] = Field(default=["R"], min_length=1, max_length=2)


class OutputBandsEntry(Schema):
    edges: OneOrMore[Frequency] = Field(default=[])  # the lower ones; without them, as many bands as fit
    width: Frequency


class CombEntry(Schema):
    spacing: Annotated[Frequency, Field(ge=1e4)]
    offset: FrequencyOffset = 0.0


class StreamEntry(Schema):
    phase_cal: Annotated[CombEntry, shorthand("spacing")] | None = None
    files: OneOrMore[str] = Field(default=[])
    format: Annotated[str, LOWER_CASE] | None = None
    bits: int | None = None
    sampling: Annotated[Sampling, LOWER_CASE] | None = None
    bands: Annotated[OneOrMore[BandsEntry], Field(min_length=1)] | None = None
    bit_order: OneOrMore[Annotated[int, Field(ge=0, le=63)]] | None = None
    fanout: Annotated[int, Field(ge=1, le=4)] | None = None
    polarisation: Polarisation | None = None
    oversampling: Annotated[float, Field(ge=1, le=1024)] = 1.0
    lo_offsets: OneOrMore[FrequencyOffset] = Field(default=[])
    clock_offsets: OneOrMore[Delay] = Field(default=[])
    counts_leap_seconds: bool = True
    threads: Annotated[OneOrMore[Annotated[int, Field(ge=0, le=1023)]], Field(min_length=1)] | None = None
    channels: OneOrMore[Annotated[int, Field(ge=0)] | None] | None = None


class FlagEntry(Schema):
    start: Date
    stop: Date | None = None
    duration: Duration | None = None

    @model_validator(mode="after")
    def _one_end(self) -> "FlagEntry":
        if (self.stop is None) == (self.duration is None):
            raise ValueError("expected either 'stop' or 'duration'")
        if self.stop is not None and self.stop <= self.start:
            raise ValueError("expected a 'stop' after the 'start'")
        return self

    def span(self) -> tuple[Epoch, Epoch]:
        return self.start, self.stop or self.start + (self.duration or 0.0)


class StationEntry(StationGeometry, StreamEntry):
    flags: OneOrMore[FlagEntry] = Field(default=[])
    streams: list[StreamEntry] = Field(default=[])


class SourceEntry(SourceGeometry):
    tones: OneOrMore[Frequency] = Field(default=[])
    search: Annotated[FrequencyOffset, Field(ge=0)] | None = None
    spread: SpreadEntry | None = None


class JobFile(GeometryFile):
    stations: dict[str, StationEntry] = Field(min_length=1)  # type: ignore[assignment]
    sources: dict[str, SourceEntry] = Field(default={})  # type: ignore[assignment]
    bands: Annotated[OneOrMore[BandsEntry], Field(min_length=1)] | None = None
    output_bands: OneOrMore[OutputBandsEntry] = Field(default=[])
    window: Annotated[WindowName, LOWER_CASE] = "none"
    n_chan: int = Field(default=128, alias="nChan", ge=1)
    average: int = Field(default=1, ge=1)
    t_int: Duration = Field(default=1.0, alias="tInt")
    cross_hands: bool = True
    simulate: SimulateEntry = SimulateEntry()
