"""The method `moving`: spectra with a shift and a width of their own in each pixel.

`grid` and `kernels` evaluate the model. `fields`, `locate` and `spectra` each improve one part of
it, and `fit` alternates them. `search` counts the components, by the tests in `evidence`.
"""
