"""Which observations to trust, and how much. Each rejected one is given its reason."""
