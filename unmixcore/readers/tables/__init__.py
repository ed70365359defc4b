"""Tables of known spectra."""
