"""Kernels that find VDIF and Mark5B frames in bytes, however damaged, and copy out their payloads.

A frame's time is a key: whole seconds since 2000 in the high bits, its number within the second in
the low 24. Both formats count seconds from a date named in the header, which `origins` turns into
seconds since 2000.
"""

from typing import NamedTuple

import numpy as np

from vlbicore.arrays import BoolArray, IntArray
from vlbicore.jit import brief_kernel, inline, kernel, stage

VDIF = 0
MARK5B = 1
FRAME_BITS = 24
FRAME_MASK = (1 << FRAME_BITS) - 1
THREAD_IDS = 1024
INVALID, NO_HEADER = -1, -2  # in place of a key
OFFSET, KEY, THREAD, SEALED = range(4)  # what `find_frames` lists. A sealed frame is seen to end where it should
MARK5B_SYNC = 0xABADDEED
_EXTENDED_SYNC = 0xACABFEED
LARGEST_FRAME_BYTES = 1 << 22
FILL = 0x11223344  # what recorders write where data were lost


class Framing(NamedTuple):
    kind: int
    signature: int  # the header bits that are the same in every frame
    frame_bytes: int
    header_bytes: int


@inline
def _word(data: IntArray, at: int) -> int:
    i = np.uint64(at)
    one = np.uint64(1)
    low = np.int64(data[i]) | np.int64(data[i + one]) << 8
    return low | np.int64(data[i + one + one]) << 16 | np.int64(data[i + one + one + one]) << 24  # type: ignore[return-value]


@inline
def _is_twice(data: IntArray, at: int, word: int) -> bool:
    return at + 8 <= len(data) and _word(data, at) == word and _word(data, at + 4) == word


@inline
def _vdif_signature(data: IntArray, at: int) -> int:
    """Version, channels and length; complex flag and bits; legacy flag."""
    return _word(data, at + 8) | (_word(data, at + 12) >> 26) << 32 | (_word(data, at) >> 30 & 1) << 38


@inline
def _header(data: IntArray, at: int, framing: Framing, origins: IntArray) -> int:
    """The key of the frame that starts here."""
    if at + 16 > len(data):
        return NO_HEADER
    first, second = _word(data, at), _word(data, at + 4)
    if framing.kind == VDIF:
        if _vdif_signature(data, at) != framing.signature:
            return NO_HEADER
        if first >> 31:
            return INVALID
        return (origins[second >> 24 & 63] + (first & 0x3FFFFFFF)) << FRAME_BITS | second & FRAME_MASK
    if first != MARK5B_SYNC:
        return NO_HEADER
    digits = _word(data, at + 8)
    number = 0
    for shift in range(28, -4, -4):
        if digits >> shift & 15 > 9:
            return INVALID
        number = 10 * number + (digits >> shift & 15)
    if second >> 15 & 1 or number % 100_000 > 86_400:  # the test-vector flag marks invalid data
        return INVALID
    return (origins[number // 100_000] + number % 100_000) << FRAME_BITS | second & 0x7FFF


@inline
def _thread(data: IntArray, at: int, framing: Framing) -> int:
    return _word(data, at + 12) >> 16 & THREAD_IDS - 1 if framing.kind == VDIF else 0


@inline
def _is_sequel(data: IntArray, at: int, later: int) -> bool:
    """Whether two VDIF headers are of one stream, and not merely a pattern that repeats."""
    if later + 16 > len(data) or _vdif_signature(data, later) != _vdif_signature(data, at):
        return False
    seconds = _word(data, later) - _word(data, at)
    moved = _word(data, later + 4) != _word(data, at + 4) or _word(data, later + 12) != _word(data, at + 12)
    return _word(data, later) >> 31 == 1 or (abs(seconds) < 1 << 16 and (moved or seconds != 0))


@kernel
def vdif_candidates(data: IntArray, whole_file: bool, found: IntArray) -> int:
    """List offset and signature of what look like valid headers with another to follow, and count them.

    A whole file may also be just one frame.
    """
    count = 0
    for at in range(len(data) - 23):
        length = 8 * (_word(data, at + 8) & 0xFFFFFF)
        if not 24 <= length <= LARGEST_FRAME_BYTES or _word(data, at) >> 31:
            continue
        if length <= 32 and not _word(data, at) >> 30:  # no room for a payload
            continue
        alone = whole_file and at == 0 and length <= len(data) < length + 16
        if alone or _is_sequel(data, at, at + length) or _is_sequel(data, at, at + 2 * length):
            found[count, 0] = at
            found[count, 1] = _vdif_signature(data, at)
            count += 1
            if count == len(found):
                break
    return count


@kernel
def find_frames(
    data: IntArray, stop: int, framing: Framing, origins: IntArray, found: IntArray
) -> tuple[int, int]:
    """List each whole frame that starts before `stop`. Returns how many there are, and where to go on.

    A frame with the next header inside it was cut short, and is left out. One that begins or ends
    in the fill pattern is invalid, and so is one that ends in zeros which also wiped the next header.
    """
    at = count = 0
    while at < stop and at + framing.frame_bytes <= len(data):
        key = _header(data, at, framing, origins)
        if key == NO_HEADER:
            at += 1
            continue
        end = following = at + framing.frame_bytes
        sealed = end == len(data) or _header(data, end, framing, origins) != NO_HEADER
        if not sealed:
            following = at + 1
            while following < end and _header(data, following, framing, origins) == NO_HEADER:
                following += 1
        if following == end:
            filled = _is_twice(data, at + framing.header_bytes, FILL) or _is_twice(data, end - 8, FILL)
            wiped = not sealed and _is_twice(data, end - 8, 0) and _is_twice(data, end, 0)
            found[count, OFFSET] = at
            found[count, KEY] = INVALID if filled or wiped else key
            found[count, THREAD] = _thread(data, at, framing)
            found[count, SEALED] = sealed or _is_twice(data, end, FILL)
            count += 1
        at = following
    return count, at


@brief_kernel
def list_headers(
    headers: IntArray, first_offset: int, framing: Framing, origins: IntArray, found: IntArray
) -> None:
    """Fill `found` from as many equal pieces of `headers`, which begin consecutive frames. All count as sealed."""
    size = len(headers) // len(found)
    for i in range(len(found)):
        found[i, OFFSET] = first_offset + i * framing.frame_bytes
        found[i, KEY] = _header(headers, size * i, framing, origins)
        found[i, THREAD] = _thread(headers, size * i, framing)
        found[i, SEALED] = 1


@kernel
def claim_in_turn(
    headers: IntArray, found: IntArray, framing: Framing, turns: IntArray, rows: IntArray, first_key: int,
    per_second: int, used: BoolArray, words: IntArray, trust: int, claims: IntArray, valid: BoolArray,
) -> bool:  # fmt: skip
    """Whether the frames that `list_headers` found are whole, and just those that are due from `first_key` on.

    `turns` has the thread ids in their order. The payloads are in `words` already, as `place_frames` would put
    them. The last header has none, and only shows where the frame before it ends. If all is well, their
    rows of `claims` and `valid` are set as `place_frames` would set them.
    """
    size = (framing.frame_bytes - framing.header_bytes) // 4
    for i in range(len(found)):
        step = i // len(turns)
        number = (first_key & FRAME_MASK) + step
        key = (first_key >> FRAME_BITS) + number // per_second << FRAME_BITS | number % per_second
        if found[i, KEY] != key or found[i, THREAD] != turns[i % len(turns)]:
            return False
        row = rows[found[i, THREAD]]
        if row < 0 or i == len(found) - 1:
            continue
        if framing.header_bytes == 32 and _is_masked(headers, 32 * i, used[row]):
            return False
        if _is_filled(words[row][step * size : (step + 1) * size]):
            return False
    for turn in range(len(turns)):
        row = rows[turns[turn]]
        for step in range(valid.shape[1] if row >= 0 else 0):
            claims[row, step] = trust
            valid[row, step] = True
    return True


@kernel
def place_frames(
    data: IntArray, found: IntArray, framing: Framing, rows: IntArray, first_key: int, per_second: int,
    trust: int, used: BoolArray, claims: IntArray, words: IntArray, valid: BoolArray,
) -> int:  # fmt: skip
    """Copy the payloads of the frames in `found` to `words[rows[thread]]`, in time order from `first_key`.

    `used` is [row, channel]. `claims` holds the trust of the frame that took each place, so the most
    trusted must come first. Where frames of equal trust differ, neither counts; returns how often.
    """
    size = (framing.frame_bytes - framing.header_bytes) // 4
    disputes = 0
    for i in range(len(found)):
        key = found[i, KEY]
        row = rows[found[i, THREAD]]
        seconds = (key >> FRAME_BITS) - (first_key >> FRAME_BITS)
        number = key & FRAME_MASK
        place = seconds * per_second + number - (first_key & FRAME_MASK)
        if key < 0 or row < 0 or number >= per_second or not 0 <= place < valid.shape[1]:
            continue
        if framing.header_bytes == 32 and _is_masked(data, found[i, OFFSET], used[row]):
            continue
        start = found[i, OFFSET] + framing.header_bytes
        source = data[start : start + 4 * size].view(np.uint32)
        target = words[row][place * size : (place + 1) * size]
        if not claims[row, place]:
            if not _is_filled(source):
                for j in range(np.uint64(size)):
                    target[j] = source[j]
                valid[row, place] = True
                claims[row, place] = trust
        elif claims[row, place] == trust and valid[row, place] and _contradicts(source, target):
            valid[row, place] = False
            disputes += 1
    return disputes


@stage
def _is_masked(data: IntArray, at: int, used: BoolArray) -> bool:
    """Extended data version 4 has a bit for each group of channels, which is clear where they are not valid."""
    groups = np.int64(data[at + 18])
    if data[at + 19] != 4 or _word(data, at + 20) != _EXTENDED_SYNC or not 0 < groups <= 64:
        return False
    for channel in range(len(used)):
        group = channel * groups // len(used)
        if used[channel] and not data[at + 24 + group // 8] >> group % 8 & 1:
            return True
    return False


@stage
def _is_filled(payload: IntArray) -> bool:
    """Noise holds one word of the fill pattern now and then, but never two in a frame."""
    fills = np.uint32(0)
    for j in range(np.uint64(len(payload))):
        fills = np.uint32(fills + np.uint32(payload[j] == np.uint32(FILL)))
    return bool(fills >= 2)


@stage
def _contradicts(source: IntArray, target: IntArray) -> bool:
    differing = 0
    for j in range(np.uint64(len(source))):
        differing += (source[j] != target[j]) & (source[j] != FILL)
    return differing > 0


@kernel
def reorder_bits(words: IntArray, tables: IntArray) -> None:
    """In place. `tables[i, byte]` is where the bits of a word's byte i go."""
    for j in range(np.uint64(len(words))):
        word = np.uint64(words[j])
        low = tables[0, word & np.uint64(255)] | tables[1, word >> np.uint64(8) & np.uint64(255)]
        words[j] = low | tables[2, word >> np.uint64(16) & np.uint64(255)] | tables[3, word >> np.uint64(24)]
