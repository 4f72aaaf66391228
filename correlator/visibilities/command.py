"""`python -m correlator export`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter


def export(
    visibilities: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    format: Literal["difx", "fits"] | None = None,
    overwrite: bool = False,
) -> None:
    """Write an HDF5 file of visibilities as a DiFX job folder or as FITS-IDI.

    Parameters
    ----------
    visibilities
        A file that the correlator wrote.
    output
        The folder or file to write. By default it is beside the visibilities.
    format
        By default fits if the output's name ends in .fits or .idi, and otherwise difx.
    overwrite
        Replace the output if it exists.
    """
    from correlator.visibilities.export import export_visibilities

    print(f"Wrote {export_visibilities(visibilities, output, format=format, overwrite=overwrite)}")
