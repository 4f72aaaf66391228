"""The corner turn: from a thread's packed samples in time order to each channel's, one FFT a lane.

Samples stay packed. Each lane's FFT is shifted to begin on a word, and the words are transposed
into the lanes. The FFT is then cut into as many equal segments as a word holds samples, and their
bits are transposed too. That separates the channels, and leaves in a channel's word n the sample n
of every segment: just those that one butterfly of the first pass needs.
"""

from typing import Any

import numpy as np

from correlator.kernels.codelets import codelet, tail
from correlator.kernels.coding import Coding
from correlator.kernels.lanes import LANES, Value
from correlator.kernels.memory import Memory
from vlbicore.arrays import IntArray
from vlbicore.jit import kernel, stage

NIBBLES = 8  # in a word
# For each distance by which bits are exchanged, those that stay in the first word.
_KEEP_MASKS = {1: 0x55555555, 2: 0x33333333, 4: 0x0F0F0F0F, 8: 0x00FF00FF, 16: 0x0000FFFF}


def row_words(coding: Coding, length: int) -> int:
    """The words of one channel in an FFT."""
    return -(-length * coding.sample_bits // 32)


def block_size(coding: Coding, length: int) -> int:
    """The words of working memory."""
    return 2 * (coding.channels * row_words(coding, length) + 32) * LANES


def _segments(sample_bits: int) -> IntArray:
    """Which segment is at each place in a word. Those that share a nibble are 8 segments apart."""
    return np.arange(32 // sample_bits).reshape(max(4 // sample_bits, 1), -1).T.ravel()


def tap_table(coding: Coding, length: int, samples: IntArray) -> IntArray:
    """For some samples of an FFT: the offset of each one's vector in the channel's row, and its shift."""
    segment, word = np.divmod(samples, row_words(coding, length))
    return np.c_[word * LANES, np.argsort(_segments(coding.sample_bits))[segment] * coding.sample_bits].ravel()


def _shifted(words: Memory, at: Value, step: int, bits: Value) -> Value:
    """The words that start some bits into those at `at`, and go on in those `step` later."""
    return words.load(at).shifted_in(words.load(at + step), bits)


@codelet()
def _turn_words(words: Memory, firsts: Memory, step_bits: Value, word: Value, ahead: Value, block: Memory) -> None:
    rows = []
    for i in range(LANES):
        bit = firsts[i] * step_bits
        words.prefetch((bit >> 5) + word + ahead)
        rows.append(_shifted(words, (bit >> 5) + word, 1, bit & 31))
    half = LANES // 2
    low = [i // 2 + i % 2 * LANES for i in range(LANES)]
    high = [i + half for i in low]
    for _ in range(half.bit_length()):  # perfect shuffles
        rows = [rows[i].shuffle(rows[i + half], lanes) for i in range(half) for lanes in (low, high)]
    for i, row in enumerate(rows):
        block.store((word + i) * LANES, row)


def _bit_turn(sample_bits: int) -> Any:
    @codelet()
    def turn(block: Memory, word: Value, segment_bits: Value, target: Value) -> None:
        starts = (segment_bits * int(segment) for segment in _segments(sample_bits))
        rows = [_shifted(block, ((bit >> 5) + word) * LANES, LANES, bit & 31) for bit in starts]
        for distance, keep in _KEEP_MASKS.items():
            gap = distance // sample_bits
            for i in (i for i in range(len(rows)) if i & gap):
                a = rows[i - gap]
                b = rows[i]
                other = keep << distance
                rows[i - gap] = a & keep | b << distance & other
                rows[i] = a >> distance & keep | b & other
        for i, row in enumerate(rows):
            block.store((target + word * len(rows) + i) * LANES, row)

    return turn


_turn1, _turn2, _turn4, _turn8, _turn16, _turn32 = map(_bit_turn, (*_KEEP_MASKS, 32))


@codelet()
def _copy(source: Memory, i: Value, target: Memory, j: Value) -> None:
    target.stream(j, source.load(i))


@kernel
def corner_turn(
    words: IntArray, firsts: IntArray, each: int, channels: int, sample_bits: int, block: IntArray, rows: IntArray
) -> None:
    """From `words`, [thread, word], fill `rows` as [thread, channel, batch, word, lane].

    An FFT starts at each of the samples `firsts`, and takes `each` words of a channel.
    """
    for thread in range(len(words)):
        own = tail(rows, thread * channels * each * len(firsts))
        _turn_thread(words[thread], firsts, each, channels, sample_bits, block, own)


@stage
def _turn_thread(
    words: IntArray, firsts: IntArray, each: int, channels: int, sample_bits: int, block: IntArray, rows: IntArray
) -> None:
    count = each * channels
    batches = len(firsts) // LANES
    segment_bits = count * sample_bits
    target = len(block) // (2 * LANES)
    for batch in range(batches):
        for word in range(0, count, LANES):
            _turn_words(words, tail(firsts, batch * LANES), channels * sample_bits, word, count * LANES, block)
        for word in range(segment_bits + 31 >> 5):
            if sample_bits == 2:
                _turn2(block, word, segment_bits, target)
            elif sample_bits == 4:
                _turn4(block, word, segment_bits, target)
            elif sample_bits == 1:
                _turn1(block, word, segment_bits, target)
            elif sample_bits == 8:
                _turn8(block, word, segment_bits, target)
            elif sample_bits == 16:
                _turn16(block, word, segment_bits, target)
            else:
                _turn32(block, word, segment_bits, target)
        for channel in range(channels):
            for word in range(each):
                row = (channel * batches + batch) * each
                _copy(block, (target + word * channels + channel) * LANES, rows, (row + word) * LANES)
