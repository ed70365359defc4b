import json

import pytest

from tests.checks import assert_refused
from unmixcore import InputError, unmix
from unmixcore.settings import PAPER_METHODS, from_table, make_settings, read_toml

TEXT = '# für später\nmethod = "mass"\nruns = 7\nzone_overlap = true\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("method", "Method")
        .replace("mass", " MASS")
        .replace("zone_overlap", "Zone-Overlap")
        .encode(),
    ],
)
def test_files_as_editors_save_them(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    settings = make_settings(from_table(read_toml(tmp_path / "s.toml"), tmp_path / "s.toml"))
    assert settings == make_settings({"method": "mass", "runs": 7, "zone_overlap": True})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
        (b"sorces = 3", "Did you mean 'sources'"),
        (b"runs = true", "should be a number"),
        (b"runs = 2.5", "valid integer"),
        (b"runs = 1\nRUNS = 2", "set twice"),
        (b"method = mass", "line 1"),
        (b"memory = 'lots'", "such as 500MB"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(command, cube_file, tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    outcome = command(
        "run", cube_file, "--out", tmp_path, "--direct", "--config", tmp_path / "s.toml"
    )
    assert_refused(outcome, "s.toml", cause)


def test_flags_win_over_the_file_whose_paths_are_its_own(command, cube_file, tmp_path):
    (tmp_path / "s.toml").write_text('sources = 2\nseed = 5\ncache = "kept"\ndirect = true')
    assert (
        command(
            "run", cube_file, "--out", tmp_path, "--config", tmp_path / "s.toml", "--sources", 1
        ).status
        == 0
    )
    settings = json.loads((tmp_path / "run.json").read_text())["settings"]
    assert (settings["sources"], settings["seed"], settings["cache"]) == (
        1,
        5,
        str(tmp_path / "kept"),
    )


def test_all_means_the_papers_seven():
    assert make_settings({"method": ["mass", "all", "auto"]}).method == (
        "mass",
        *(m for m in PAPER_METHODS if m != "mass"),
        "auto",
    )


def test_the_library_checks_its_keywords_too(scene):
    with pytest.raises(InputError, match="Did you mean 'spectral_range'"):
        unmix(scene.cube, spectralrange="1:5")
    with pytest.raises(InputError, match="one result"):
        unmix(scene.cube, "all")


def test_an_object_that_cannot_be_a_setting_is_refused_in_one_line(clean):
    with pytest.raises(InputError, match=r"^box = <Dataset>: should be two slices.*region\.$"):
        make_settings({"box": clean})
