import errno
import importlib.util
import sys

import numba
import pytest

SOURCE = "from unmixcore.numerics.compiled import kernel\n@kernel\ndef twice(x): return 2 * x"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """A kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        found = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(found)
        monkeypatch.setitem(sys.modules, "doubling", module)
        found.loader.exec_module(module)
        return module.twice

    return load


@pytest.mark.parametrize("call", ["os.replace", "os.makedirs"])
def test_a_full_quota_costs_only_the_cache(load, monkeypatch, call):
    def over_quota(*_, **__):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    twice = load()
    monkeypatch.setattr(call, over_quota)
    assert twice(2) == load()(2) == 4


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_again(load, tmp_path, ending):
    load()(2)
    (path,) = tmp_path.glob(f"cache/**/*.{ending}")
    path.write_bytes(path.read_bytes()[:40])
    assert load()(2) == 4
    mended = load()
    assert mended(2) == 4
    assert mended.stats.cache_hits
