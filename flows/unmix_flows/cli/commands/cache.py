from argparse import Namespace
from collections import Counter

from unmix_flows.cli.commands import full_path
from unmix_flows.console import terminal
from unmix_flows.console.wording import aligned
from unmixcore.engine import atomic, pruning
from unmixcore.exceptions import InputError
from unmixcore.results import folder
from unmixcore.text.quantities import format_size, plural


def main(options: Namespace) -> int:
    given = full_path(options.folder)
    if not given.is_dir():
        raise InputError(f"{options.folder}: there is no such folder. Give a --cache or an --out.")
    root = given / folder.CACHE if (given / folder.CACHE).is_dir() else given
    with atomic.writing(root):
        places = {given, root, *(state.parent for state in given.glob(f"*/{folder.STATE}"))}
        if cleared := sum(atomic.sweep(place) for place in places):
            terminal.say(f"Cleared {plural(cleared, 'folder')} that killed runs left.")
        if options.older_than is not None or options.max_size is not None:
            removed, in_use = pruning.prune(root, options.older_than, options.max_size)
            terminal.say(f"Removed {_amount(removed)}.")
            if in_use:
                terminal.say(f"Kept {_amount(in_use)}, in use by a run.")
    entries = pruning.list_cache(root)
    counts, sizes = Counter(entry.stage for entry in entries), Counter[str]()
    for entry in entries:
        sizes[entry.stage] += entry.size
    terminal.say(
        *aligned(
            [
                [stage, plural(counts[stage], "artifact"), format_size(size)]
                for stage, size in sizes.most_common()
            ]
        )
    )
    terminal.say(f"{root}: {_amount(entries)}")
    if root == given and not entries and any((place / folder.STATE).exists() for place in places):
        terminal.say("If these results were made with --cache, give that folder.")
    return 0


def _amount(entries: list[pruning.Stored]) -> str:
    return f"{plural(len(entries), 'artifact')}, {format_size(sum(e.size for e in entries))}"
