from argparse import Namespace
from collections import Counter

from unmix_flows.cli.commands import full_path
from unmix_flows.console import terminal
from unmix_flows.console.wording import aligned
from unmixcore.exceptions import InputError
from unmixcore.results import folder
from unmixcore.survey.entries import read_entries, read_entry


def main(options: Namespace) -> int:
    out = full_path(options.out)
    entries = read_entries(out)[0] + ([read_entry(out)] if (out / folder.STATE).exists() else [])
    if not entries:
        raise InputError(
            f"{options.out}: no cube has been run there. Give the --out of a run or a survey."
        )
    rows = [[entry.name, entry.status, entry.outcome] for entry in entries]
    counts = Counter(entry.status for entry in entries)
    terminal.say(
        *aligned(rows), ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    )
    return 0
