"""The command-line options that change the delay model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    with_: Annotated[str | None, Parameter(name="--with")] = None
    """Terms to switch on, separated by commas. The 'terms' command lists them."""

    without: str | None = None
    """Terms to switch off."""

    near_field: str | None = None
    """light-time, duev or sekido-fukushima."""

    site: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """LAT,LON,HEIGHT: put the job's spacecraft at this Mean-Earth site on the Moon (degrees, metres)."""

    blq: list[Path] | None = None
    """Ocean loading for stations that the catalogue lacks."""

    ephemeris: list[Path] | None = None
    """A SPICE kernel (.bsp, .bpc, .tf) to use instead of DE421. Repeat it for each."""

    ionex: list[Path] | None = None
    """Ionosphere maps, for the 'terms' command."""
