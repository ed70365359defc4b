"""What the page's scripts draw, cut to a size that can be mailed.

Channels are binned only if the groups' own curves would not fit otherwise. Maps take what
they need, up to a share of the rest, and pixels' spectra fill what is then left.
"""

from typing import Any, NamedTuple

from unmixcore.readers.cube import Cube
from unmixcore.report import curves, maps, pixels, selection
from unmixcore.report.packing import Packer
from unmixcore.report.sky import sky_grid
from unmixcore.report.subject import Subject
from unmixcore.report.wording import reductions
from unmixcore.results.typesetting import typeset

MOST_BYTES = 6_900_000  # 9.2 MB as base64, which leaves 0.8 MB for 64 components' text
CURVE_SHARE, MAP_SHARE = 0.5, 0.6
FEWEST_PIXELS = 16  # whose spectra are held, however long they are


class Payload(NamedTuple):
    description: dict[str, Any]  # JSON, with references into `arrays`
    arrays: bytes  # base64
    reductions: list[str]  # what was left out or averaged, in words


def make_payload(subject: Subject, overlays: list[curves.Overlay], cube: Cube | None) -> Payload:
    result, pack = subject.groups, Packer()
    description = {
        "method": result.attrs["method"],
        "unit": typeset(result["residual_rms"].attrs["units"]),
        "sky": sky_grid(result, pack),
        "eigenvalues": pack.floats(result["eigenvalues"].values),
        "componentCount": subject.result.sizes["component"],
    }

    each = curves.channel_bytes(subject, overlays) + FEWEST_PIXELS * pixels.voxel_bytes(subject)
    window = cube.window[0] if cube else slice(None)
    channels = curves.Channels.at_most(int(CURVE_SHARE * MOST_BYTES / each), result, window)
    description |= curves.describe(subject, overlays, channels, pack)

    each, room = pixels.pixel_bytes(subject, channels), MOST_BYTES - len(pack)
    description |= maps.describe(subject, min(MAP_SHARE * room, room - FEWEST_PIXELS * each), pack)

    most = (MOST_BYTES - len(pack)) // each
    held = selection.select(result, cube, most) if cube else selection.examples(result)
    description["pixels"] = pixels.describe(subject, cube, held, channels, pack)

    steps = channels.step, description["mapStep"], description["detailStep"]
    said = reductions(*steps, held.spacing, len(held.x))
    return Payload(description, pack.base64(), said)
