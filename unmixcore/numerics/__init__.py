"""Arrays in, arrays out. Spectra are rows: (pixel, channel) or (source, channel)."""
