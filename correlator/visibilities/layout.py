"""The shape of a scan's output, which is known before any of it is computed."""

from collections.abc import Sequence
from dataclasses import dataclass

from vlbicore.arrays import FloatArray


@dataclass(frozen=True)
class BandLayout:
    products: Sequence[str]
    polarisations: Sequence[str]
    comb_hz: FloatArray  # [station, polarisation, tone]
    arithmetic: str = "float32"  # or "int16"


@dataclass(frozen=True)
class StreamLayout:
    tone: int
    band: int
    samples: int
    interval_s: float


@dataclass(frozen=True)
class ScanLayout:
    integrations: int
    baselines: Sequence[tuple[int, int]]
    bands: Sequence[BandLayout]
    streams: Sequence[StreamLayout]
