"""From visibilities to delays."""

from typing import TYPE_CHECKING

from vlbicore.lazy import lazy_exports

if TYPE_CHECKING:
    from fringefit.table import Delay, read_delays, write_delays

__all__ = ["Delay", "read_delays", "write_delays"]

__getattr__ = lazy_exports(__name__, {"table": ["Delay", "read_delays", "write_delays"]})
