"""FITS files: their extensions, axes, sky coordinates and beams."""
