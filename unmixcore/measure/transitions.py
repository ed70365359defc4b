"""The lines that can be named.

Rest values are those of these public lists:
- ultraviolet, optical and infrared lines: the line lists of Jdaviz (Space Telescope Science
  Institute), which draw on those of SDSS-IV and ISO. The near-infrared lines of H2, He I and
  [Fe II] have their standard vacuum values instead;
- pure rotational lines of H2, and the PAH bands' centres and widths: PAHFIT (Smith et al. 2007);
- radio lines: the PHANGS imaging pipeline, which draws on Splatalogue;
- hyperfine patterns: pyspeckit, with N2H+ after Pagani, Daniel and Dubernet (2009). Members that
  lie within 0.1 km/s of each other are joined here.

The strengths, and the PAH bands' ends and exact peaks, are this project's own choices.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from unmixcore.motion import LIGHT_KMS
from unmixcore.readers.spectral_axis import SpectralAxis

Pattern = tuple[tuple[float, float], ...]  # each member's km/s from the reference, and its share


class Transition(NamedTuple):
    name: str
    frequency: float  # at rest, in Hz; of a multiplet, its reference line's
    strength: float  # roughly, how likely it is to be the brightest among its neighbours
    pattern: Pattern = ()
    width: float = 0.0  # of a band: its FWHM over its wavelength
    slack: float = 0.0  # of a band: the scatter of its peak between sources, likewise
    ends: tuple[float, ...] = ()  # of a band: where its continuum is taken, over its wavelength

    @property
    def stretch(self) -> float:
        return float(-np.log(self.frequency))

    @property
    def is_narrow(self) -> bool:
        """Forbidden, so that it never comes from the fast, dense gas of a nucleus."""
        return self.name.startswith(("[", "H2 "))

    @property
    def is_band(self) -> bool:
        return bool(self.ends)


# Wherever one of these is named, the others are measured, whether or not they show.
ALWAYS = ("H beta", "[O III] 5007", "H alpha", "[N II] 6583", "[S II] 6716", "[S II] 6731")
BALMER_SERIES = ("H delta", "H gamma", "H beta", "H alpha")
DOUBLETS = ("Mg II 2799", "[O II] 3727")  # listed as one line, whose width then holds their gap

_AIR_ANGSTROM = {
    "Mg II 2799": (2799.49, 5), "[Ne V] 3426": (3425.881, 0.5), "[O II] 3727": (3727.42, 40),
    "H9": (3835.391, 0.3), "[Ne III] 3869": (3868.76, 2), "H8": (3889.049, 1),
    "H epsilon": (3970.072, 1), "H delta": (4101.734, 2), "H gamma": (4340.464, 5),
    "[O III] 4363": (4363.209, 0.3), "He I 4471": (4471.479, 0.2), "He II 4686": (4685.68, 0.3),
    "H beta": (4861.325, 20), "[O III] 4959": (4958.911, 6), "[O III] 5007": (5006.843, 25),
    "[N I] 5200": (5200.257, 0.3), "[N II] 5755": (5754.59, 0.1), "He I 5876": (5875.624, 1.5),
    "[O I] 6300": (6300.304, 2), "[S III] 6312": (6312.06, 0.1), "[O I] 6364": (6363.776, 0.5),
    "[N II] 6548": (6548.05, 8), "H alpha": (6562.801, 150), "[N II] 6583": (6583.45, 35),
    "[S II] 6716": (6716.44, 15), "[S II] 6731": (6730.82, 11),
    "He I 7065": (7065.196, 0.3), "[Ar III] 7136": (7135.79, 1.5), "[O II] 7320": (7319.99, 0.4),
    "[O II] 7331": (7330.73, 0.3), "[Ar III] 7751": (7751.06, 0.3), "[S III] 9069": (9068.6, 4),
    "Pa 9": (9229.014, 0.3), "[S III] 9531": (9531.1, 10), "Pa delta": (10049.368, 1),
    "He I 10830": (10830.34, 8), "Pa gamma": (10938.086, 2),
}  # fmt: skip
_VACUUM_MICRON = {
    "Ly alpha": (0.121567, 100), "N V 1240": (0.124081, 3), "C IV 1549": (0.154948, 15),
    "He II 1640": (0.164042, 3), "C III] 1909": (0.1908734, 6),
    "Pa beta": (1.2822, 8), "[Fe II] 1.64": (1.644, 4), "Pa alpha": (1.8756, 25),
    "Br delta": (1.9451, 1), "[Si VI] 1.96": (1.96341, 0.5), "He I 2.06": (2.05869, 1),
    "H2 1-0 S(3)": (1.9576, 2), "H2 1-0 S(2)": (2.0338, 1), "H2 1-0 S(1)": (2.121834, 4),
    "H2 1-0 S(0)": (2.2233, 1), "H2 2-1 S(1)": (2.2477, 0.5), "H2 1-0 Q(1)": (2.4066, 3),
    "H2 1-0 Q(2)": (2.4134, 1), "H2 1-0 Q(3)": (2.4237, 2),
    "Br gamma": (2.1661, 4), "Br beta": (2.6259, 3),
    "Br alpha": (4.05225, 6), "[Fe II] 5.34": (5.340169, 3), "H2 S(7)": (5.5115, 1),
    "H2 S(6)": (6.1088, 0.3), "H2 S(5)": (6.9091, 2), "[Ar II] 6.99": (6.985274, 8),
    "[Ne VI] 7.65": (7.6524, 0.5), "H2 S(4)": (8.0258, 1), "[Ar III] 8.99": (8.99138, 3),
    "H2 S(3)": (9.6649, 4), "[S IV] 10.5": (10.51049, 4), "H2 S(2)": (12.2785, 3),
    "[Ne II] 12.8": (12.81354, 30), "[Ne V] 14.3": (14.32168, 1), "[Cl II] 14.4": (14.3678, 0.3),
    "[Ne III] 15.6": (15.55505, 15), "H2 S(1)": (17.0346, 8), "[Fe II] 17.9": (17.93602, 1),
    "[S III] 18.7": (18.71303, 15), "[Ar III] 21.8": (21.8291, 0.2), "[Fe III] 22.9": (22.925, 1),
    "[Ne V] 24.3": (24.3175, 1.5), "[Fe II] 24.5": (24.51919, 0.3), "[O IV] 25.9": (25.8903, 4),
    "[Fe II] 26.0": (25.98839, 3), "H2 S(0)": (28.2207, 1.5), "[S III] 33.5": (33.48, 15),
    "[Si II] 34.8": (34.8152, 20), "[Ne III] 36.0": (36.009, 0.5), "[O III] 52": (51.8145, 10),
    "[N III] 57": (57.317, 3), "[O I] 63": (63.183705, 20), "[O III] 88": (88.356, 15),
    "[N II] 122": (121.89806, 3), "[O I] 145": (145.525439, 2), "[C II] 158": (157.7409, 40),
    "[N II] 205": (205.1782, 3),
}  # fmt: skip
_BANDS_MICRON = {  # peak, strength, FWHM, how far the peak differs between sources, the two ends
    "PAH 3.3": (3.29, 30, 0.04, 0.005, 3.20, 3.36),
    "PAH 6.2": (6.22, 60, 0.19, 0.015, 5.90, 6.55),
    "PAH 7.7": (7.68, 120, 0.55, 0.09, 7.15, 8.25),
    "PAH 8.6": (8.60, 25, 0.33, 0.02, 8.25, 8.95),
    "PAH 11.3": (11.25, 80, 0.25, 0.02, 10.85, 11.75),
    "PAH 12.7": (12.69, 20, 0.35, 0.03, 12.15, 13.10),
    "PAH 16.4": (16.44, 4, 0.2, 0.02, 16.15, 16.70),
}
_GIGAHERTZ = {
    "H I": (1.420405751, 100), "OH 1612": (1.6122309, 1), "OH 1665": (1.6654018, 3),
    "OH 1667": (1.667359, 5), "OH 1720": (1.7205299, 1), "NH3 (1,1)": (23.6944955, 10),
    "NH3 (2,2)": (23.72263333, 3), "NH3 (3,3)": (23.8701296, 2), "CS 1-0": (48.99095, 5),
    "H13CN 1-0": (86.3399214, 1), "H13CO+ 1-0": (86.7542884, 1), "SiO 2-1": (86.84696, 1),
    "CCH 1-0": (87.316925, 3), "HNCO 4-3": (87.925237, 1), "HCN 1-0": (88.63184666, 15),
    "HCO+ 1-0": (89.18852, 15), "HNC 1-0": (90.66357, 6), "H41 alpha": (92.034434, 0.5),
    "N2H+ 1-0": (93.1737637, 4), "CS 2-1": (97.98095, 6), "H40 alpha": (99.022952, 0.5),
    "C18O 1-0": (109.78217, 4), "13CO 1-0": (110.20135, 20), "C17O 1-0": (112.358982, 0.5),
    "CN 1-0 J=1/2": (113.1912787, 2), "CN 1-0 J=3/2": (113.4909702, 4), "CO 1-0": (115.2712, 150),
    "CS 3-2": (146.96903, 5), "HCN 2-1": (177.26111, 10), "HCO+ 2-1": (178.37506, 10),
    "SiO 5-4": (217.10498, 1), "C18O 2-1": (219.56035, 5), "13CO 2-1": (220.39868, 20),
    "CO 2-1": (230.538, 150), "H30 alpha": (231.900928, 0.5), "CS 5-4": (244.93556, 3),
    "HCN 3-2": (265.88618, 10), "HCO+ 3-2": (267.55763, 10), "HNC 3-2": (271.98114, 4),
    "N2H+ 3-2": (279.5117491, 2), "C18O 3-2": (329.33055, 4), "13CO 3-2": (330.58797, 15),
    "CS 7-6": (342.88285, 2), "CO 3-2": (345.79599, 150), "HCN 4-3": (354.50548, 8),
    "HCO+ 4-3": (356.73422, 8), "CO 4-3": (461.04077, 100), "[C I] 1-0": (492.16065, 20),
    "CO 5-4": (576.26793, 80), "CO 6-5": (691.47308, 60), "[C I] 2-1": (809.34197, 20),
}  # fmt: skip
_PATTERNS: dict[str, Pattern] = {
    "HCN 1-0": ((-7.065, 1 / 9), (0.0, 5 / 9), (4.847, 3 / 9)),
    "N2H+ 1-0": (
        (-7.993, 0.111), (-0.611, 0.111), (0.0, 0.259), (0.953, 0.185), (5.537, 0.111),
        (5.970, 0.185), (6.924, 0.037),
    ),
    "NH3 (1,1)": (
        (-19.55, 0.0741), (-19.412, 0.037), (-7.815, 0.0833), (-7.373, 0.0093), (-7.233, 0.0463),
        (-0.223, 0.063), (-0.13, 0.2426), (0.192, 0.15), (0.315, 0.0259), (0.46, 0.0185),
        (7.351, 0.0093), (7.47, 0.0833), (7.887, 0.0463), (19.316, 0.0741), (19.851, 0.037),
    ),
    "NH3 (2,2)": (
        (-26.526, 0.0035), (-25.989, 0.0488), (-16.377, 0.0527), (-15.855, 0.0016),
        (-0.552, 0.036), (0.0, 0.7148), (0.544, 0.036), (15.864, 0.0016), (16.387, 0.0527),
        (25.989, 0.0488), (26.526, 0.0035),
    ),
}  # fmt: skip


@cache
def transitions() -> tuple[Transition, ...]:
    """All of them, from the highest frequency down."""
    hertz, micron = SpectralAxis(np.ones(1), "Hz", "FREQ"), LIGHT_KMS * 1e9
    air = np.array([wavelength for wavelength, _ in _AIR_ANGSTROM.values()])
    optical = hertz.convert(SpectralAxis(air, "Angstrom", "AWAV")).tolist()
    listed = [
        Transition(name, frequency, strength)
        for (name, (_, strength)), frequency in zip(_AIR_ANGSTROM.items(), optical, strict=True)
    ]
    listed += [Transition(name, micron / at, s) for name, (at, s) in _VACUUM_MICRON.items()]
    listed += [
        Transition(name, micron / at, strength, (), width / at, slack / at, (low / at, high / at))
        for name, (at, strength, width, slack, low, high) in _BANDS_MICRON.items()
    ]
    listed += [
        Transition(name, 1e9 * at, strength, _PATTERNS.get(name, ()))
        for name, (at, strength) in _GIGAHERTZ.items()
    ]
    return tuple(sorted(listed, key=lambda transition: transition.stretch))
