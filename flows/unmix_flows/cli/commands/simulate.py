from argparse import Namespace
from pathlib import Path

import numpy as np
from astropy.io import fits

from unmix_flows.console import terminal
from unmixcore.engine import atomic
from unmixcore.exceptions import InputError
from unmixcore.numerics.arrays import Floats
from unmixcore.simulation import Scene, simulate

MOST_VOXELS = 10**9


def main(options: Namespace) -> int:
    if options.side**2 * max(options.channels, options.sources) > MOST_VOXELS:
        raise InputError(
            f"A simulated cube can have {MOST_VOXELS:,} voxels. Lower --side or --channels."
        )
    names = ("sources", "distance", "snr", "seed", "side", "channels", "drift", "broadening")
    given = {name: getattr(options, name) for name in (*names, "gas", "continuum")}
    scene = simulate(options.kind, **given)
    write_scene(scene, Path(options.path))
    *others, last = _truth(scene)
    terminal.say(
        f"Wrote {options.path}, with the truth in its extensions {', '.join(others)} and {last}."
    )
    return 0


def write_scene(scene: Scene, path: Path) -> None:
    hdus = scene.to_hdulist()
    hdus[0].header["CREATOR"] = "unmix simulate"
    if path.exists() and (path.is_dir() or not _is_ours(path)):
        raise InputError(f"{path}: it exists, and is not a simulation. Choose another name.")
    truth = [
        fits.ImageHDU(values.astype(np.float32), name=name)
        for name, values in _truth(scene).items()
    ]
    for card, values in (("LABEL", scene.labels), ("GROUP", scene.groups), ("DEPTH", scene.depths)):
        truth[0].header.update({f"{card}{k}": value for k, value in enumerate(values)})
    with atomic.scratch_folder(path.absolute().parent) as scratch:
        fits.HDUList([*hdus, *truth]).writeto(scratch / path.name)
        (scratch / path.name).replace(path)


def _truth(scene: Scene) -> dict[str, Floats]:
    parts = {name: getattr(scene, name) for name in ("spectra", "maps", "shifts", "widths")}
    return {f"TRUE_{name.upper()}": part for name, part in parts.items() if part is not None}


def _is_ours(path: Path) -> bool:
    try:
        return fits.getheader(path).get("CREATOR") == "unmix simulate"
    except OSError:
        return not path.stat().st_size
