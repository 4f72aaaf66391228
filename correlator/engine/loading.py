"""From the recordings to the kernel's input: placing each FFT, reading, and the corner turn."""

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.engine.layout import Pass
from correlator.engine.steering import dither, undo_steering
from correlator.kernels import corner_turn
from correlator.kernels.lanes import LANES
from correlator.kernels.placing import count_states, place_ffts, valid_fractions
from correlator.kernels.tables import Samples
from correlator.recordings.reader import Packed
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.scratch import Scratch


class Loader:
    """Fills `samples` for some FFTs, of which those that are not `used` only pad a batch."""

    def __init__(self, plan: Pass, ffts: IntArray, used: FloatArray, scratch: Scratch) -> None:
        self._ffts = ffts
        self._used = used
        self._scratch = scratch
        last = plan.datastreams[-1]
        threads = last.first_thread + last.reader.threads  # of all datastreams
        words = last.first_row + last.reader.threads * last.thread_words  # in one FFT of all of them
        shape = (len(plan.datastreams) + len(plan.offset_rows), len(ffts))
        self.samples = Samples(
            turned=scratch.array("turned", words * len(ffts), np.uint32),
            firsts=scratch.array("firsts", shape, np.int64),
            delays=scratch.array("delays", shape, np.float64),
            rates=scratch.array("rates", shape, np.float64),
            fractions=scratch.array("fractions", shape, np.float32),
            weights=scratch.array("weights", (threads, len(ffts)), np.float32),
            gapped=np.zeros((threads, len(ffts) // LANES), dtype=bool),
            valid=np.zeros((0, 0), dtype=bool),
            windows=plan.window_table,
            first_batch=int(ffts[0]) // LANES,
        )
        self.samples.weights[:] = used
        self.complete = True  # whether every frame so far is valid

    def load(self, index: int, datastream: Datastream, offset_s: float, like_difx: bool) -> Packed:
        """The frames that it returns last until the next datastream is loaded."""
        samples = self.samples
        reader = datastream.reader
        coding = reader.coding
        firsts = samples.firsts[index]
        lowest, highest = place_ffts(
            self._ffts, datastream.length, float(reader.rate_hz), offset_s - reader.start_s, like_difx,
            reader.frame_samples, datastream.delay.starts_s, datastream.delay.coefficients,
            firsts, samples.delays[index], samples.rates[index], samples.fractions[index],
        )  # fmt: skip
        if datastream.dithered:
            lowest, highest = dither(datastream, samples, index, self._ffts, lowest)
        packed = reader.read(lowest, highest + datastream.length, self._scratch)
        threads = slice(datastream.first_thread, datastream.first_thread + reader.threads)
        if 0 in packed.valid.tobytes():  # NumPy's own test would let go of Python's lock
            self._weigh(datastream, firsts, packed, threads)
        if reader.steering:
            failed = undo_steering(reader.steering, datastream, samples, index, packed.first_sample)
            if failed.any():
                self.complete = False
                samples.weights[threads, failed] = 0
        block = self._scratch.array("block", corner_turn.block_size(coding, datastream.length), np.uint32)
        corner_turn.corner_turn(
            packed.payloads.view(np.uint32), firsts, datastream.thread_words // coding.channels, coding.channels,
            coding.sample_bits, block, samples.turned[datastream.first_row * len(firsts) :],
        )  # fmt: skip
        return packed

    def _weigh(self, datastream: Datastream, firsts: IntArray, packed: Packed, threads: slice) -> None:
        """Some frames are missing: weigh each FFT by its valid fraction, and tell the kernel what to blank."""
        self.complete = False
        weights = self.samples.weights[threads]
        for valid_frames, row in zip(packed.valid, weights, strict=True):
            valid_fractions(
                firsts, self._used, datastream.length, datastream.reader.frame_samples, valid_frames, row
            )
        has_gap = (weights > 0) & (weights < 1)
        self.samples.gapped[threads] = has_gap.reshape(len(weights), -1, LANES).any(axis=2)

        valid = self.samples.valid
        frames = packed.valid.shape[1]
        if frames > valid.shape[1]:
            wider = np.zeros((len(self.samples.weights), frames), dtype=bool)
            wider[: len(valid), : valid.shape[1]] = valid
            self.samples = self.samples._replace(valid=wider)
        self.samples.valid[threads, :frames] = packed.valid


def sampler_states(datastream: Datastream, packed: Packed) -> IntArray:
    """[thread, channel, 2-bit code]: how often each is found in some of the samples."""
    coding = datastream.reader.coding
    counts = np.zeros((len(packed.valid), coding.channels, 4), dtype=np.int64)
    if coding.bits == 2:
        count_states(packed.payloads, packed.valid, datastream.reader.payload_bytes, 1 + coding.is_complex, counts)
    return counts
