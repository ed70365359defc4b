import numpy as np
import pytest
from astropy import units as u

from unmixcore.motion import Motion
from unmixcore.numerics.rebin import Channels
from unmixcore.readers.brightness import tilt
from unmixcore.readers.spectral_axis import SpectralAxis
from unmixcore.stages.joint.frames import at_rest, common_channels

REST = 115 * u.GHz
EMITTED = np.linspace(114.9, 115.1, 9) * u.GHz
KINDS = {
    "FREQ": ("MHz", u.spectral()),
    "ENER": ("eV", u.spectral()),
    "WAVE": ("mm", u.spectral()),
    "VRAD": ("m/s", u.doppler_radio(REST)),
    "VOPT": ("km/s", u.doppler_optical(REST)),
    "VELO": ("km/s", u.doppler_relativistic(REST)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_redshift_or_its_velocity_gives_back_what_was_emitted(kind):
    unit, rules = KINDS[kind]
    seen = SpectralAxis((EMITTED / 1.2).to_value(unit, rules), unit, kind, REST.to_value("Hz"))
    convention = KINDS[{"FREQ": "VRAD", "ENER": "VRAD", "WAVE": "VOPT"}.get(kind, kind)][1]
    for motion in (Motion(redshift=0.2), Motion((REST / 1.2).to_value("km/s", convention))):
        wanted = EMITTED.to_value(unit, rules)
        np.testing.assert_allclose(at_rest(seen, motion).values, wanted, 0, 1e-7 * np.ptp(wanted))


@pytest.mark.parametrize("unit", ["K", "Jy/beam", "erg/(s cm2 Angstrom)", "ph/(s cm2 Angstrom)"])
def test_shapes_in_other_units_are_those_of_astropy(unit):
    microns = np.linspace(5, 15, 7)
    plain = u.Unit(unit.replace("/beam", "").replace(" sr", ""))
    rules = u.spectral_density(microns * u.um) + u.brightness_temperature(microns * u.um, 1 * u.sr)
    wanted = (np.ones(7) * plain).to_value("Jy", rules)
    found = tilt(SpectralAxis(microns, "um", "WAVE"), unit, "MJy/sr")
    np.testing.assert_allclose(found / found[0], wanted / wanted[0])


def test_common_channels_are_the_coarsest_and_leave_out_a_long_band_of_one_cube():
    def grid(start, stop, step):
        centres = np.arange(start, stop, step)
        return Channels(centres, np.full(len(centres), step))

    found = common_channels([grid(0, 12, 0.5), grid(0, 10, 1.0)])
    np.testing.assert_allclose(found.centres, [*range(10), 10, 10.5, 11, 11.5])
    assert common_channels([grid(0, 40, 0.5), grid(0, 10, 1.0)]).centres.max() == 9
