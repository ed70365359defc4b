import pytest

from tests import interruptions, processes


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interrupted")
    return folder, interruptions.prepare(folder)


@pytest.mark.parametrize(
    "moment",
    [12, *(pytest.param(moment, marks=pytest.mark.slow) for moment in (7, 17, 19))],
)
def test_the_same_command_finishes_an_interrupted_run(prepared, moment):
    assert interruptions.interrupt_and_resume(*prepared, moment).endswith("resumed")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "survey"])
def test_losing_the_embedded_server_ends_the_run_with_one_line(cube_file, tmp_path, command):
    out = tmp_path / "out"
    process = processes.start(command, cube_file, "--out", out, "--method", "all")
    processes.wait_for(lambda: list(out.glob(".unmix-cache/load-*")))
    (server,) = (child for child in processes.marked(process.mark) if child.pid != process.pid)
    server.kill()
    outcome = processes.finish(process, 10)
    assert outcome.status == 1
    assert outcome.err.splitlines() == ["unmix: The Prefect server was lost. Run again to resume."]
