"""The file beside a cube that holds its uncertainties, by its name: NAME_unc.fits and the like."""

import os
import re
from pathlib import Path

_WORDS = ("unc", "uncert", "err", "error", "sigma", "noise", "rms", "var", "variance", "ivar")
_NAME = re.compile(r"(?P<stem>.+?)(?P<ending>\.(fits?|fts|npy))(\.(gz|bz2|fz))?", re.IGNORECASE)


def uncertainty_beside(cube: Path) -> Path | None:
    if not (name := _NAME.fullmatch(cube.name)):
        return None
    endings = dict.fromkeys(
        [cube.name[len(name["stem"]) :], name["ending"], name["ending"] + ".gz"]
    )
    names = (f"{name['stem']}{mark}{w}{end}" for w in _WORDS for mark in "_.-" for end in endings)
    return next((path for path in map(cube.with_name, names) if os.path.isfile(path)), None)
