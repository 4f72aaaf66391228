"""Our HDF5 file as a DiFX job folder or as FITS-IDI."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Literal

from correlator.visibilities.stored import stored_scans
from vlbicore.console import progress_bar
from vlbicore.errors import InputError

_FITS_ENDINGS = (".fits", ".idi", ".fitsidi", ".idifits")


def export_visibilities(
    visibilities: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    format: Literal["difx", "fits"] | None = None,
    overwrite: bool = False,
) -> Path:
    """Return what was written. Without `format`, a name that ends in `.fits` or `.idi` means FITS-IDI."""
    source = Path(visibilities)
    if format not in (None, "difx", "fits"):
        raise InputError(f"the format is '{format}'; expected difx or fits")
    if output is None:
        output = source.parent / (source.stem + (".fits" if format == "fits" else "-difx"))
    output, scans = Path(output), stored_scans(source)
    write: Callable[..., None]
    if format == "fits" or (format is None and output.suffix.lower() in _FITS_ENDINGS):
        from correlator.visibilities.fits.write import write_fits as write
    else:
        from correlator.visibilities.difx.write import write_difx as write
    with progress_bar("Exporting", sum(len(scan.rows) for scan in scans)) as advance:
        write(scans, output, overwrite, advance)
    return output
