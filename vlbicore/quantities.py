"""Numbers with units, as typed in job files. Each type here is a float in SI units or radians."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from vlbicore.yamlfile import describe

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\d\s.,+-].*)?", re.IGNORECASE)
_SEXAGESIMAL = re.compile(
    r"""([-+]?)(\d+)\s*([hd°: ])\s*(\d+)\s*[m'′’: ]\s*(\d+\.?\d*)\s*[s"″”]?""", re.IGNORECASE
)
# Spellings that astropy does not know. Letter case is ignored, except that "mHz" is millihertz.
_SPELLINGS = {
    "hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz", "sec": "s", "secs": "s", "seconds": "s",
    "minutes": "min", "usec": "us", "µs": "us", "μs": "us", "°": "deg", "degrees": "deg",
    "hpa": "hPa", "kpa": "kPa", "pa": "Pa",
}  # fmt: skip


def parse_quantity(text: Any, unit: str, example: str, bare: bool = False) -> float:
    """The value in `unit`. A number without a unit passes if it is zero or `bare` is set."""
    from astropy import units

    problem = ValueError(f"found {describe(text)}; expected a value such as '{example}'")
    if not (match := _QUANTITY.fullmatch(str(text).strip())):
        raise problem
    value, typed = float(match[1]), (match[2] or "").lower()
    if not typed and (bare or value == 0):
        scale = 1.0
    else:
        try:
            scale = float(units.Unit(re.sub(r"[^\s/]+", _respelt, match[2] or "")).to(unit))
        except (ValueError, TypeError, units.UnitsError):
            raise problem from None
    # Fifteen digits, so that 8464.15 MHz is 8464150000 Hz exactly.
    if not math.isfinite(value := float(f"{value * scale:.15g}")):
        raise problem
    return value


def _respelt(word: re.Match[str]) -> str:
    return word[0] if word[0] == "mHz" else _SPELLINGS.get(word[0].lower(), word[0].lower())


def parse_angle(text: Any, example: str, hours: bool = False, bare: bool = False) -> float:
    """Radians from `12.5 deg` or `+12d30m00s`. With `hours`, `05:10:02` is in hours."""
    if not (match := _SEXAGESIMAL.fullmatch(str(text).strip())):
        return math.radians(parse_quantity(text, "deg", example, bare))
    sign, whole, mark, minutes, seconds = match.groups()
    if int(minutes) >= 60 or float(seconds) >= 60:
        raise ValueError(f"found '{text}'; expected minutes and seconds below 60")
    degrees = int(whole) + int(minutes) / 60 + float(seconds) / 3600
    if mark in "hH" or (hours and mark in ": "):
        degrees *= 15
    return math.radians(-degrees if sign == "-" else degrees)


def in_unit(unit: str, example: str, bare: bool = False, positive: bool = False) -> BeforeValidator:
    """A validator for a schema field that takes a quantity."""

    def parse(text: Any) -> float:
        value = parse_quantity(text, unit, example, bare)
        if positive and value <= 0:
            raise ValueError(f"found '{text}'; expected a positive value")
        return value

    return BeforeValidator(parse)


def _angle(example: str, limit_deg: float, hours: bool = False) -> BeforeValidator:
    def parse(text: Any) -> float:
        value = parse_angle(text, example, hours, bare=not hours)
        if limit_deg <= 90 and "h" in str(text).lower():
            raise ValueError(f"found '{text}', which is in hours; expected a value such as '{example}'")
        if abs(value) > math.radians(limit_deg):
            raise ValueError(f"found '{text}'; expected an angle within ±{limit_deg:g} deg")
        return value

    return BeforeValidator(parse)


Frequency = Annotated[float, in_unit("Hz", "8470 MHz", positive=True)]
FrequencyOffset = Annotated[float, in_unit("Hz", "250 Hz")]
Duration = Annotated[float, in_unit("s", "0.5 s", bare=True, positive=True)]
Delay = Annotated[float, in_unit("s", "1.2 us")]
DelayRate = Annotated[float, in_unit("s/s", "3e-14", bare=True)]
Length = Annotated[float, in_unit("m", "-2640 m", bare=True)]
SmallAngle = Annotated[float, in_unit("rad", "2 mas")]
Latitude = Annotated[float, _angle("44.1214 deg", 90)]
Longitude = Annotated[float, _angle("340.4884 deg", 360)]
RightAscension = Annotated[float, _angle("05h10m02.3691s", 360, hours=True)]
