"""A galaxy's result, written down by hand: stars, a gas of four lines, and an absorber."""

import numpy as np

from unmixcore.findings.fitting import IMPURE, SHAPE_OF_A_GROUP
from unmixcore.results import schema

REST = {"H beta": 4861.3, "[O III] 5007": 5006.8, "H alpha": 6562.8, "[N II] 6583": 6583.5}
REDSHIFT, WIDTH = 0.02, 300.0  # km/s
UNIT = "10**(-16) erg /s /cm**2 /A /pixel"
WAVES = 4900 + 4.0 * np.arange(480)
Y, X = np.mgrid[:12, :14]
DISC = np.exp(-np.hypot(Y - 5, X - 8) / 6)
MAPS = np.array(
    [
        900 * DISC,
        300 * DISC**2,
        10 * DISC,
        (2 + X) * DISC,
        30 * DISC,
        (3 + 2 * Y) * DISC,
        -8 * DISC**4,
    ]
)
GROUP = np.array([0, 0, 1, 1, 1, 1, 2])
SHIFTS = np.array([10.0 * (Y - 5), 20.0 * (X - 8), 0 * X])
BROADENING = np.array([40 * DISC - 20, 400 * DISC, 0 * X])


def _spectra():
    centres = np.array([*REST.values(), 5893])[:, None] * (1 + REDSHIFT)
    lines = np.exp(-0.5 * ((WAVES / centres - 1) * 299792.458 / WIDTH) ** 2)
    curves = np.array([WAVES, 1 + 0.1 * np.sin(WAVES / 30), *lines])
    return curves / (4 * curves.sum(axis=1, keepdims=True))


def galaxy_result(like):
    """With the sky, the settings and the evidence of the result `like`."""
    flux, spectra, count = MAPS.sum(axis=(1, 2)), _spectra(), len(GROUP)
    values = {
        "spectral": WAVES, "y": Y[:, 0], "x": X[0], "component": np.arange(count),
        "label": [f"component {n}" for n in range(count)],
        "spectra": spectra, "spectra_lower": 0.9 * spectra, "spectra_upper": 1.2 * spectra,
        "abundance": MAPS, "abundance_error": 0 * MAPS + 0.5, "detected": np.abs(MAPS) > 1,
        "flux": flux, "flux_error": 0.1 * np.abs(flux),
        "shift": SHIFTS[GROUP], "shift_error": 0 * MAPS + 2, "broadening": BROADENING[GROUP],
        "line_width": np.full(count, WIDTH), "moves": GROUP < 2, "broadens": GROUP < 2,
        "verdict": ["caution"] * count, "verdict_reason": ["Its split is in doubt."] * count,
        "residual_rms": 0 * DISC + 0.005, "noise_rms": 0 * DISC + 0.005, "pixel_used": DISC > 0,
        "noise_spectrum": 0 * WAVES + 0.01, "channel_width": 0 * WAVES + 4,
        "channel_used": WAVES > 0, "eigenvalues": like["eigenvalues"].values,
        "example": ["brightest"], "example_y": [5], "example_x": [8],
        "example_spectra": [MAPS[:, 5, 8] @ spectra],
    }  # fmt: skip
    units = {"flux": UNIT, "axis": "Angstrom", "integral": f"{UNIT} A", "shift": "km/s"}
    result = schema.build(values, units, like.attrs | {"method": "auto", "warnings": []})
    result["spectral"].attrs |= {"ctype": "WAVE", "frame": "", "long_name": "Wavelength"}
    result["spectra_lower"].attrs["interval"] = "95% confidence interval"
    totals = np.bincount(GROUP, flux)[GROUP]
    of_groups = {
        "group": GROUP,
        "group_flux": totals,
        "group_flux_error": 0.01 * np.abs(totals),
        "group_verdict": np.array(["trust", "trust", "caution"])[GROUP],
        "group_label": np.array(["stars", "gas", "absorber"])[GROUP],
    }
    depth = np.where((GROUP == 2)[:, None, None], DISC**4, np.nan)
    result["optical_depth"] = result["abundance"].dims, depth
    return result.assign({k: ("component", each) for k, each in of_groups.items()}).assign_attrs(
        findings=[*(SHAPE_OF_A_GROUP(n) for n in range(7)), IMPURE(6, purity=0.5)],
        input=like.attrs["input"] | {"shape": [len(WAVES), *DISC.shape], "object": "NGC 1"},
    )
