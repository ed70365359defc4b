"""What each stage gives on small scenes, in a few numbers, beside the versions that made it.

`python -m tests.fingerprints` rewrites the table. It refuses if an output has changed under the
same versions, since caches would then serve the old one. `--force` is for a change to a scene.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import xxhash
from astropy.io import fits

from unmixcore import unmix, unmix_jointly
from unmixcore.bands import join, matching
from unmixcore.engine.packing import pack
from unmixcore.engine.runner import Runner
from unmixcore.stages import load

TABLE = Path(__file__).with_name("fingerprints.json")
# Other processors round otherwise, which iterations magnify.
RELATIVE, ABSOLUTE = 5e-3, 1e-5
COMMAND = "python -m tests.fingerprints"


def cube(seed, side=16, drift=0.0, brightness=1.0):
    """Two lines in two blobs. It owes nothing to the product's simulator, which may change."""
    y, x = np.mgrid[:side, :side] / side
    velocity = np.arange(48)[:, None, None] - drift * (x - 0.5)
    data = np.random.default_rng(seed).normal(0, 0.02, (48, side, side))
    for centre, width, row in ((15, 2.0, 0.25), (30, 3.0, 0.75)):
        blob = brightness * np.exp(-((y - row) ** 2 + (x - 0.5) ** 2) / 0.08)
        data += blob * np.exp(-0.5 * ((velocity - centre) / width) ** 2)
    cards = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 1, "CRVAL3": 0.0, "CDELT3": 1.0}
    return fits.PrimaryHDU(data.astype(np.float32), fits.Header(cards))


def with_a_known_line():
    with tempfile.TemporaryDirectory() as folder:
        velocity, table = np.arange(48), Path(folder, "known.csv")
        line = np.exp(-0.5 * ((velocity - 15) / 2) ** 2)
        np.savetxt(table, np.c_[velocity, line], "%.6f", ",", header="v (km/s),line", comments="")
        unmix(cube(2), sources=2, spectra=table)


def in_two_bands():
    """The second has a wider beam, and so the first is smoothed."""
    whole, bands = cube(10), []
    for start, beam in ((0, 2), (20, 2.2)):
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-3, "CDELT2": 1e-3}
        cards |= {"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 5.0 + start, "BMAJ": beam * 1e-3}
        bands.append(fits.PrimaryHDU(whole.data[start : start + 28] + 1, fits.Header(cards)))
    unmix(bands)


SCENES = {
    "still": lambda: unmix(cube(0)),
    "empty": lambda: unmix(cube(1, brightness=0)),
    "known": with_a_known_line,
    "sampled": lambda: unmix(cube(3, side=40), sample_pixels=600),
    "moving": lambda: unmix(cube(4, drift=6), "moving"),
    "mass": lambda: unmix(cube(5), "mass-nmf-spec", runs=3),
    "spacecorr": lambda: unmix(cube(6), "spacecorr"),
    "bands": in_two_bands,
    "joint": lambda: unmix_jointly(
        [cube(n, side=12) for n in (7, 8, 9)], spectral_range=["0:38 km/s", "0:38 km/s", None]
    ),
}


def measure():
    """For each stage's first call in each scene: the `versions` behind it, and its `output`."""
    table, call = {}, Runner.__call__
    for scene, run in SCENES.items():
        behind, so_far = (
            {},
            {"load": load.VERSION, "regrid": matching.VERSION, "join": join.VERSION},
        )

        def watched(runner, stage, *inputs, scene=scene, behind=behind, so_far=so_far, **settings):
            made = call(runner, stage, *inputs, **settings)
            versions = {stage.name: stage.version}
            for given in inputs:  # what no stage made may come from any so far
                versions |= behind.get(given.key, so_far)
            behind[made.key] = versions
            so_far.update(versions)
            named = " ".join(f"{name}={number}" for name, number in sorted(versions.items()))
            entry = {"versions": named, "output": fingerprint(made.value)}
            table.setdefault(f"{stage.name} on {scene}", entry)
            return made

        with mock.patch.object(Runner, "__call__", watched):
            run()
    return table


def fingerprint(output):
    """By the path to each member: the sizes of its numbers, or a digest of its words."""
    arrays = []
    outline = pack(output, arrays)
    return dict(_leaves(outline, iter(arrays), ""))


def _leaves(outline, arrays, path):
    match outline:
        case [_, dict(members)]:
            for name, member in members.items():
                yield from _leaves(member, arrays, f"{path}.{name}")
        case ["array" | "scalar"]:
            yield path, _sizes(next(arrays))
        case str():
            yield path, xxhash.xxh32_hexdigest(re.sub(r"[\d.]+", "", outline).encode())
        case bool() | int() | float():
            yield path, _sizes(np.array(outline))


def _sizes(array):
    """Its shape and finite share, its RMS, and its mean size with more weight towards the end."""
    array = np.strings.str_len(array) if array.dtype.kind == "U" else array
    finite = np.isfinite(array).ravel()
    values = np.where(finite, array.ravel(), 0).astype(float)
    sums = finite.sum(), values @ values, np.abs(values) @ np.linspace(0, 2, values.size + 2)[1:-1]
    share, power, size = np.divide(sums, max(values.size, 1))
    return [*array.shape, *(float(f"{number:.5g}") for number in (share, np.sqrt(power), size))]


def unannounced(stored, now):
    """The outputs that have changed although no version behind them has."""
    changes = []
    for name in now.keys() & stored.keys():
        old, new = stored[name]["output"], now[name]["output"]
        moved = [path for path in old | new if not _same(old.get(path), new.get(path))]
        if moved and stored[name]["versions"] == now[name]["versions"]:
            changes.append(f"{name}: {', '.join(moved)}")
    return sorted(changes)


def _same(old, new):
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return old[:-3] == new[:-3] and np.allclose(old[-3:], new[-3:], RELATIVE, ABSOLUTE)
    return old == new


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--force", action="store_true")
    force, measured = parser.parse_args().force, measure()
    if not force and (changes := unannounced(json.loads(TABLE.read_text()), measured)):
        sys.exit("\n".join(["Raise the version of the first of these stages to run:", *changes]))
    rows = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in measured.items())
    TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
