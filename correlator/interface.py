"""What the other packages of SelenoFX take from the correlator, besides the public names of `correlator`.

These may change from one release to the next. Each loads when first used.
"""

from typing import TYPE_CHECKING

from vlbicore.lazy import lazy_exports

if TYPE_CHECKING:
    from correlator.cluster import Cluster, connect, with_whole_paths
    from correlator.job.clock_file import (
        ClockFile,
        ClockPiece,
        clock_file_text,
        read_clock_file,
        serving_piece,
        with_clock_file,
        with_clocks,
    )
    from correlator.job.load import check_tones
    from correlator.job.model import Band, Channel, JobScan, Receiver
    from correlator.job.tone_owners import Sighted, scans_for_tones
    from correlator.journal import read_label
    from correlator.looking import Coverage, Looker, part_of
    from correlator.recordings.inventory import Inventory
    from correlator.scanwise import ScanRecord, ScanwiseCorrelator, damage_of, identify
    from correlator.visibilities.band_letters import band_letter
    from correlator.visibilities.hdf5_read import open_visibility_file
    from correlator.visibilities.joining import join_visibilities
    from correlator.visibilities.model import channel_holds

__all__ = [
    "Band",
    "Channel",
    "ClockFile",
    "ClockPiece",
    "Cluster",
    "Coverage",
    "Inventory",
    "JobScan",
    "Looker",
    "Receiver",
    "ScanRecord",
    "ScanwiseCorrelator",
    "Sighted",
    "band_letter",
    "channel_holds",
    "check_tones",
    "clock_file_text",
    "connect",
    "damage_of",
    "identify",
    "join_visibilities",
    "open_visibility_file",
    "part_of",
    "read_clock_file",
    "read_label",
    "scans_for_tones",
    "serving_piece",
    "with_clock_file",
    "with_clocks",
    "with_whole_paths",
]

__getattr__ = lazy_exports(
    "correlator",
    {
        "cluster": ["Cluster", "connect", "with_whole_paths"],
        "job.clock_file": [
            "clock_file_text",
            "serving_piece",
            "with_clock_file",
            "ClockFile",
            "ClockPiece",
            "read_clock_file",
            "with_clocks",
        ],
        "job.load": ["check_tones"],
        "job.tone_owners": ["Sighted", "scans_for_tones"],
        "job.model": ["Band", "Channel", "JobScan", "Receiver"],
        "looking": ["Coverage", "Looker", "part_of"],
        "recordings.inventory": ["Inventory"],
        "visibilities.band_letters": ["band_letter"],
        "visibilities.hdf5_read": ["open_visibility_file"],
        "visibilities.model": ["channel_holds"],
        "scanwise": ["ScanRecord", "ScanwiseCorrelator", "damage_of", "identify"],
        "journal": ["read_label"],
        "visibilities.joining": ["join_visibilities"],
    },
)
