"""The method `auto`: spectra from the cone that the pixels fill."""
