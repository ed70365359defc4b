"""The stages of a joint analysis: each cube's share, their pool, and the spectra on each axis."""
