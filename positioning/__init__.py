"""From delays to positions on and around the Moon."""

__all__: list[str] = []
