"""Assertions that many tests share."""

import numpy as np


def assert_same_answer(result, expected, tolerance=1e-4, flux=1.0, axis=1.0):
    """The same spectra and maps, to `tolerance` of their peaks, after a change of units."""
    for name, factor in (("spectra", 1 / axis), ("abundance", flux * axis)):
        wanted = expected[name].values * factor
        np.testing.assert_allclose(result[name].values, wanted, 0, tolerance * np.nanmax(wanted))


def assert_refused(outcome, *words):
    """Status 2 and one line that holds all of `words`."""
    assert outcome.status == 2, outcome
    assert len(outcome.err.splitlines()) == 1, outcome.err
    for word in words:
        assert str(word) in outcome.err


def codes(result):
    return {finding["code"] for finding in result.attrs["findings"]}
