"""From files to observations, and to the network that their names stand for."""
