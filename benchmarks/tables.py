"""Benchmarks print Markdown, ready for the docs."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

from unmixcore import UnmixWarning

warnings.simplefilter("ignore", UnmixWarning)  # they would bury the tables


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in chain([headings, ["---"] * len(headings)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print(flush=True)


def choose_tables(
    description: str, tables: Sequence[Callable[[], None]]
) -> list[Callable[[], None]]:
    """The tables named on the command line, or else all."""
    known = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=", ".join(known))
    names = parser.parse_args().names
    if unknown := set(names) - set(known):
        parser.error(f"no table is called {unknown.pop()}")
    return [known[name] for name in names or known]
