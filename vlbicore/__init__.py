"""What every SelenoFX command needs, and no science: errors, text, safe output and the console."""

from vlbicore.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
