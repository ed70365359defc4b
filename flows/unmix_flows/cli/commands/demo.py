from argparse import Namespace
from pathlib import Path

from unmix_flows.cli.commands import given_settings
from unmix_flows.cli.commands.run import run_cube
from unmix_flows.console import terminal
from unmix_flows.console.wording import aligned
from unmix_flows.server.embedded import Server
from unmixcore.settings import make_settings


def main(options: Namespace) -> int:
    settings, out = make_settings(given_settings(options)), Path(options.out)
    server = None if settings.direct else Server()
    from unmix_flows.cli.commands.simulate import write_scene
    from unmixcore import metrics, open_result, simulate

    scene = simulate("cloud", sources=3, snr=15, side=120, channels=200)
    write_scene(scene, out / "cloud.fits")
    terminal.say(f"Simulated three crossing filaments, seen through a beam: {out / 'cloud.fits'}")
    run_cube(str(out / "cloud.fits"), out, settings, server)
    found = metrics.score(open_result(out / f"{settings.method[0]}.zarr"), scene)
    rows = [
        [f"  component {n}", f"map off by {error:.1%}", f"spectrum off by {angle:.3f} rad"]
        for error, angle, n in zip(*found, strict=True)
    ]
    terminal.say("Against the truth:", *aligned(rows), f"Open {(out / 'report.html').absolute()}")
    return 0
