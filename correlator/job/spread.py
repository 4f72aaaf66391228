"""A DOR signal that a pseudo-noise code spreads (PN-DOR)."""

from dataclasses import dataclass

import numpy as np

from vlbicore.arrays import FloatArray
from vlbicore.astropy_values import drop_units, without_unit
from vlbicore.errors import InputError


@dataclass(frozen=True)
class Spread:
    """A DOR subcarrier that is multiplied by a pseudo-noise code with root-raised-cosine chips.

    Parameters
    ----------
    centres_hz : tuple of float, or Quantity
        The middle of each sideband as transmitted, where the tone would be without the code.
    chip_rate_hz : float or Quantity
        Chips a second. It is also a sideband's width at half power.
    roll_off : float
        From 0 to 1. A sideband is (1 + `roll_off`) times the chip rate wide in all.

    Examples
    --------
    >>> from correlator import Spread
    >>> spread = Spread((8400e6, 8438e6), chip_rate_hz=7.2e6, roll_off=0.1)
    >>> spread.density([0, 3.6e6, 4e6]).round(3).tolist()
    [1.0, 0.5, 0.0]
    """

    centres_hz: tuple[float, ...]
    chip_rate_hz: float
    roll_off: float = 0.1

    def __post_init__(self) -> None:
        drop_units(self, chip_rate_hz="Hz")
        centres_hz = np.sort(np.atleast_1d(without_unit(self.centres_hz, "Hz", "centres_hz")).astype(float))
        object.__setattr__(self, "centres_hz", tuple(centres_hz.tolist()))
        if not (len(centres_hz) and 0 < self.chip_rate_hz < centres_hz[0] and 0 <= self.roll_off <= 1):
            raise InputError(
                f"a spread signal has {len(centres_hz)} centres, a chip rate of {self.chip_rate_hz:g} Hz and a "
                f"roll-off of {self.roll_off:g}; expected sky frequencies, a positive rate, and 0 to 1"
            )
        if (np.diff(centres_hz) < self.chip_rate_hz).any():
            raise InputError(
                f"the centres of a spread signal are {np.diff(centres_hz).min() / 1e6:g} MHz apart; "
                f"expected at least its chip rate, {self.chip_rate_hz / 1e6:g} MHz"
            )

    @property
    def width_hz(self) -> float:
        return self.chip_rate_hz * (1 + self.roll_off)

    def density(self, offset_hz: FloatArray) -> FloatArray:
        """A sideband's power density at these distances from its centre, over that at it: a raised cosine."""
        beyond_half_power = np.abs(offset_hz) / self.chip_rate_hz - 0.5
        return (1 - np.sin(np.pi * np.clip(beyond_half_power / max(self.roll_off, 1e-9), -0.5, 0.5))) / 2
