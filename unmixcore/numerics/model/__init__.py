"""The one model: observations, groups, components, and the spectra that they predict."""
