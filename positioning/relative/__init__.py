"""A second transmitter beside the lander, from same-beam differential delays."""
