"""Fit the model: `solve` gives each pixel's amounts, and `fit` all that follows from them.

`fields`, `locate`, `spectra` and `instrument` each improve one part of a model, and `refine` and
`settle` alternate them. `search` keeps those `proposals` that pass the test in `evidence`.
"""
