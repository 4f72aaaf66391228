"""Mark5B: 10,000-byte payloads whose headers give the day modulo 1000, and nothing about channels."""

from collections.abc import Sequence

import numpy as np

from correlator.kernels.frames import MARK5B, MARK5B_SYNC, Framing
from correlator.recordings.vdif import KEY_ORIGIN
from delaymodel import Epoch
from delaymodel.interface import tai_minus_utc
from vlbicore.arrays import IntArray

FRAMING = Framing(MARK5B, MARK5B_SYNC, 10_016, 16)
SYNC = MARK5B_SYNC.to_bytes(4, "little")


def sniff(data: IntArray, whole_file: bool) -> bool:
    """Whether two sync words are one or two frames apart, or the file is one frame."""
    raw = data.tobytes()
    at = raw.find(SYNC)
    if whole_file and at == 0 and FRAMING.frame_bytes <= len(raw) < FRAMING.frame_bytes + 4:
        return True
    while at >= 0 and not any(raw.startswith(SYNC, at + frames * FRAMING.frame_bytes) for frames in (1, 2)):
        at = raw.find(SYNC, at + 1)
    return at >= 0


def frame_rate(headers: IntArray) -> int | None:
    """From [frame, word]: the one standard rate at which most frames' numbers and fractions of a second agree.

    Some recorders leave the fraction at zero.
    """
    fractions = sum((headers[:, 3] >> 16 + 4 * digit & 15) * 10**digit for digit in range(4))
    rates = 25 << np.arange(11)  # 2 to 2048 Mbit/s
    agree = (abs((headers[:, 1] & 0x7FFF) * 10_000 / rates[:, None] - fractions) <= 1) & (fractions > 0)
    fitting = rates[agree.mean(axis=1) > 0.7]
    return int(fitting[0]) if len(fitting) == 1 else None


def bit_tables(order: Sequence[int], streams: int) -> IntArray:
    """What `reorder_bits` needs to move bit-stream `order[i]` to place i, in each sample of `streams` bits."""
    tables = np.zeros((4, 256), dtype=np.uint32)
    values = np.arange(256, dtype=np.uint32)
    for first in range(0, 32, streams):
        for place, stream in enumerate(order):
            byte, bit = divmod(first + stream, 8)
            tables[byte] |= (values >> bit & 1) << first + place
    return tables


def origins(near: Epoch) -> IntArray:
    """Seconds from `KEY_ORIGIN` to each of the 1000 days, taking the one nearest to `near`."""
    days = near.mjd + (np.arange(1000) - near.mjd + 500) % 1000 - 500
    return (days - KEY_ORIGIN.mjd) * 86_400 + tai_minus_utc(days) - tai_minus_utc(KEY_ORIGIN.mjd)


def headers(second: Epoch, frames: IntArray, per_second: int) -> IntArray:
    """[frame, 4] words, for frames counted from a whole `second`."""
    seconds, places = np.unique(frames // per_second, return_inverse=True)
    labels = [second + int(offset) for offset in seconds]
    stamps = np.array([label.mjd % 1000 * 100_000 + round(label.seconds) for label in labels])[places]
    code = _bcd(stamps) << 16 | _bcd(frames % per_second * 10_000 // per_second)
    check = code << 16
    for bit in range(47, -1, -1):  # CRC-16 of the time code
        check = np.where(check >> np.uint64(bit + 16) & np.uint64(1), check ^ np.uint64(0x18005 << bit), check)
    words = [np.full(len(frames), MARK5B_SYNC), frames % per_second, code >> 16, (code & 0xFFFF) << 16 | check]
    return np.stack([column.astype("<u4") for column in words], axis=1)


def _bcd(numbers: IntArray) -> IntArray:
    return np.sum([numbers // 10**digit % 10 << 4 * digit for digit in range(8)], axis=0).astype(np.uint64)
