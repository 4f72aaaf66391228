"""A `.v2d` file and its VEX schedule as a job: what vex2difx would make of them."""
