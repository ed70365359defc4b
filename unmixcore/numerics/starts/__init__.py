"""First guesses: which terms are not noise, and fixed spectra from the geometry of the pixels."""
