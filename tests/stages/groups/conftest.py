import pytest

from unmixcore import simulate, unmix


@pytest.fixture(scope="session")
def clouds():
    return simulate("drifting", sources=2, snr=10, side=36, channels=130, broadening=0.15, seed=1)


@pytest.fixture(scope="session")
def followed(clouds):
    return unmix(clouds.to_hdu(), "moving")


@pytest.fixture(scope="session")
def disc():
    return simulate("disc", snr=5, side=44, channels=100)
