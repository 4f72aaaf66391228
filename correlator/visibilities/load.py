"""Visibilities from any format that is known."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from correlator.visibilities.hdf5 import VisibilityFile
from correlator.visibilities.model import ScanVisibilities


def read_visibilities(path: str | PathLike[str]) -> Sequence[ScanVisibilities]:
    """The scans of a visibility file. Each is read when it is asked for."""
    return VisibilityFile(Path(path))
