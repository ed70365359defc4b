import pytest

from tests import processes


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with processes.prefect_server(tmp_path_factory.mktemp("server")) as running:
        yield running
