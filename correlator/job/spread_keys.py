"""The keys of a spread signal in `job.yaml`."""

from typing import Annotated

from pydantic import Field

from correlator.job.spread import Spread
from vlbicore.errors import InputError
from vlbicore.quantities import Frequency
from vlbicore.yamlfile import OneOrMore, Schema


class SpreadEntry(Schema):
    chip_rate: Frequency
    roll_off: Annotated[float, Field(ge=0, le=1)] = 0.1
    centres: OneOrMore[Frequency] = Field(default=[])


def split_signal(tones_hz: list[float], entry: SpreadEntry | None) -> tuple[tuple[float, ...], Spread | None]:
    """The tones that stay lines, and the spread signal. Without `centres`, the outermost two tones are spread."""
    if entry is None:
        return tuple(tones_hz), None
    if not entry.centres and len(tones_hz) < 2:
        raise InputError("'spread' has no 'centres'; expected them, or two or more 'tones'")
    spread = Spread(tuple(entry.centres or (min(tones_hz), max(tones_hz))), entry.chip_rate, entry.roll_off)
    return tuple(tone for tone in tones_hz if tone not in spread.centres_hz), spread
