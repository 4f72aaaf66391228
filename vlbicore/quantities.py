"""Numbers with units, as typed in job files. Each type here is a float in SI units or radians."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator

from vlbicore.units import parse_angle, parse_quantity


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
