"""The shape of a scan's output, which is known before any of it is computed."""

from collections.abc import Sequence
from dataclasses import dataclass

from vlbicore.arrays import FloatArray

# The bits of a block's `kernels`, which the file keeps as the name of the band's arithmetic.
IN_FLOATS = 1
IN_FIXED_POINT = 2
ARITHMETICS = ("none", "float32", "int16", "int16 and float32")


@dataclass(frozen=True)
class BandLayout:
    products: Sequence[str]
    polarisations: Sequence[str]
    comb_hz: FloatArray  # [station, polarisation, tone]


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
