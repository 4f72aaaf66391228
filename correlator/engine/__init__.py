"""The FX engine: from packed samples to normalised spectra."""
