"""The corner turn: from a thread's packed samples in time order to each channel's, one FFT a lane.

Samples stay packed. Each lane's FFT is shifted to begin on a word, the words are transposed into
the lanes, and the channels are separated by exchanging bits between words. That leaves a channel's
samples in a fixed but shuffled order, which `tap_table` describes.
"""

import numpy as np

from correlator.engine.lanes import LANES, Memory, Value, codelet
from correlator.recordings.coding import Coding
from vlbicore.arrays import IntArray
from vlbicore.jit import kernel, stage

_KEEP_MASKS = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)  # the bits whose place has bit i clear


def _log2(value: int) -> int:
    return value.bit_length() - 1


def words_per_fft(coding: Coding, length: int) -> int:
    """For all of a thread's channels, rounded up to whole blocks."""
    block = max(LANES, coding.channels)
    return -(-length * coding.step_bits // (32 * block)) * block


def exchanges(coding: Coding) -> IntArray:
    """Rows of a bit of the place in a word, and the bit of the word's index that it is exchanged with."""
    low = _log2(coding.sample_bits)
    inside = min(_log2(coding.channels), 5 - low)
    outside = _log2(coding.channels) - inside
    return np.array([(low + i, outside + i) for i in range(inside)], dtype=np.int64).reshape(-1, 2)


def _address(coding: Coding, sample: IntArray | int, channel: int) -> tuple[IntArray, IntArray]:
    word, place = np.divmod(sample * coding.step_bits + channel * coding.sample_bits, 32)
    for place_bit, word_bit in exchanges(coding):
        differ = (place >> place_bit ^ word >> word_bit) & 1
        word, place = word ^ differ << word_bit, place ^ differ << place_bit
    return word, place


def row_of(coding: Coding, channel: int) -> int:
    """Which of the corner turn's rows holds a channel."""
    return int(_address(coding, 0, channel)[0])


def tap_table(coding: Coding, samples: IntArray) -> IntArray:
    """For each sample of an FFT: its vector's offset in the channel's row, and its shift within the words."""
    word, place = _address(coding, samples, 0)
    return np.c_[word // coding.channels * LANES, place].ravel()


@codelet()
def _transpose(words: Memory, first_bits: Memory, lane: Value, word: Value, ahead: Value, block: Memory) -> None:
    rows = []
    for i in range(LANES):
        bit = first_bits[lane + i]
        at, shift = (bit >> 5) + word, bit & 31
        words.prefetch(at + ahead)
        rows.append(words.load(at) >> shift | (words.load(at + 1) << 1) << (31 - shift))
    low = [i // 2 + i % 2 * LANES for i in range(LANES)]
    high = [i + LANES // 2 for i in low]
    for _ in range(_log2(LANES)):  # perfect shuffles
        half = LANES // 2
        rows = [rows[i].shuffle(rows[i + half], lanes) for i in range(half) for lanes in (low, high)]
    for i, row in enumerate(rows):
        block.store((word + i) * LANES, row)


@codelet()
def _exchange(block: Memory, first: Value, second: Value, distance: Value, keep: Value) -> None:
    a, b = block.load(first), block.load(second)
    change = (a >> distance ^ b) & keep
    block.store(first, a ^ change << distance)
    block.store(second, b ^ change)


@codelet()
def _copy(source: Memory, i: Value, target: Memory, j: Value) -> None:
    target.stream(j, source.load(i))


@stage
def _separate_channels(block: IntArray, count: int, swaps: IntArray) -> None:
    for s in range(len(swaps)):
        distance, gap, keep = 1 << swaps[s, 0], LANES << swaps[s, 1], _KEEP_MASKS[swaps[s, 0]]
        for pair in range(0, count * LANES // 2, LANES):
            first = pair + (pair & -gap)
            _exchange(block, first, first + gap, distance, keep)


@kernel
def corner_turn(
    words: IntArray,
    first_bits: IntArray,
    count: int,
    channels: int,
    swaps: IntArray,
    block: IntArray,
    rows: IntArray,
) -> None:
    """Fill `rows` as [channel row, batch, word, lane], with `count` words from each of `first_bits`."""
    each, batches = count // channels * LANES, len(first_bits) // LANES
    for batch in range(batches):
        target = block if channels > 1 else rows[batch * each :]
        for word in range(0, count, LANES):
            _transpose(words, first_bits, batch * LANES, word, count * LANES, target)
        if channels > 1:
            _separate_channels(block, count, swaps)
            for row in range(channels):
                for i in range(0, each, LANES):
                    _copy(block, i * channels + row * LANES, rows, (row * batches + batch) * each + i)
