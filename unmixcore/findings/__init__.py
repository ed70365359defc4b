"""All that unmixcore warns of, and every ground of a verdict, as one table of rules.

Each module holds the rules of one part of the work, and `table` gathers them.
"""
