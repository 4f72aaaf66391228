"""From station recordings to visibilities."""

from typing import TYPE_CHECKING

from vlbicore.lazy import lazy_exports

if TYPE_CHECKING:
    from correlator.job.load import load_job
    from correlator.run import correlate
    from correlator.simulate.run import simulate_recordings
    from correlator.visibilities.export import export_visibilities
    from correlator.visibilities.load import read_visibilities
    from correlator.visibilities.model import BandVisibilities, ScanVisibilities

__all__ = [
    "BandVisibilities",
    "ScanVisibilities",
    "correlate",
    "export_visibilities",
    "load_job",
    "read_visibilities",
    "simulate_recordings",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "job.load": ["load_job"],
        "run": ["correlate"],
        "simulate.run": ["simulate_recordings"],
        "visibilities.export": ["export_visibilities"],
        "visibilities.load": ["read_visibilities"],
        "visibilities.model": ["BandVisibilities", "ScanVisibilities"],
    },
)
