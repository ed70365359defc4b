"""The first guesses: what stands above the noise, how many sources that is, and their spectra."""
