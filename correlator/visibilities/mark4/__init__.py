"""Mark4 filesets, which fourfit reads. Layouts and scale factors are those of HOPS 3.26 and difx2mark4."""
