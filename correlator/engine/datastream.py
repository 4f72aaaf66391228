"""A stream of one station, as a pass reads it."""

from dataclasses import dataclass
from functools import cached_property

from correlator.engine.inputs import BandInput
from correlator.engine.phase_cal import Fold
from correlator.kernels import corner_turn
from correlator.recordings.reader import Reader
from delaymodel import Piecewise


@dataclass(frozen=True, eq=False)
class Datastream:
    """A stream as one pass reads it. Its threads and channel rows follow those of the ones before it."""

    station: int
    stream: int
    reader: Reader
    delay: Piecewise
    length: int  # of an FFT, in samples
    first_thread: int
    first_row: int  # in words of each FFT
    fold: Fold | None
    lo_hz: float  # of its first channel, which is a steered stream's only one
    dithered: bool  # see `steering.dither`

    @cached_property
    def thread_words(self) -> int:
        return self.reader.coding.channels * corner_turn.row_words(self.reader.coding, self.length)

    def carries(self, band_input: BandInput) -> bool:
        return (self.station, self.stream) == (band_input.station, band_input.stream)
