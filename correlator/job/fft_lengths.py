"""Lengths for which FFTs are quick."""

from itertools import count

_SMALL_PRIMES = 2 * 3 * 5 * 7 * 11


def quick_length(least: int) -> int:
    """The next that has no prime factor over 11. It then divides a high power of their product."""
    return next(length for length in count(max(least, 1)) if pow(_SMALL_PRIMES, length.bit_length(), length) == 0)
