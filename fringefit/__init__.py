"""From visibilities to delays."""

from typing import TYPE_CHECKING

from vlbicore.lazy import lazy_exports

if TYPE_CHECKING:
    from fringefit.closure import closures
    from fringefit.fit import fit_fringes
    from fringefit.phase_delay import fit_phase_delays
    from fringefit.table import Delay, read_delays, write_delays

__all__ = ["Delay", "closures", "fit_fringes", "fit_phase_delays", "read_delays", "write_delays"]

__getattr__ = lazy_exports(
    __name__,
    {
        "closure": ["closures"],
        "fit": ["fit_fringes"],
        "phase_delay": ["fit_phase_delays"],
        "table": ["Delay", "read_delays", "write_delays"],
    },
)
