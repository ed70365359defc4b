"""Measuring lines and objects.

Why lines have no names, and what a measurement leaves out.
"""

from unmixcore.findings.rule import Rule

_GIVE = "--redshift names them."

NO_PATTERN = Rule(
    "lines-unnamed",
    "warning",
    "The {count} lines have no names: chance could match the listed ones as well.",
    _GIVE,
)
RIVAL_REDSHIFTS = Rule(
    "redshift-ambiguous",
    "warning",
    "The lines have no names: they fit a redshift of {one:.4f} and one of {other:.4f}.",
    _GIVE,
)
REDSHIFT_UNMATCHED = Rule(
    "redshift-unmatched",
    "warning",
    "At the given redshift, {redshift:g}, the lines are none of the listed ones.",
    "Check it, or leave out --redshift.",
)
REDSHIFT_UNUSABLE = Rule(
    "redshift-unusable",
    "warning",
    "The redshift names no line, since the axis does not give the channels' frequencies.",
    "Add RESTFRQ or CUNIT3 to the header.",
)
TOO_MANY_LINES = Rule(
    "lines-too-many",
    "warning",
    "Of {count} lines, the {kept} clearest are measured.",
    "--spectral-range selects others.",
)
ABSORPTION_LEFT_IN = Rule(
    "lines-over-absorption",
    "warning",
    "The flux of {names} is taken above a straight continuum. Any stars' absorption beneath makes "
    "it too low.",
    "It is corrected where stars and gas come apart as groups, as with --method moving.",
)
WINGS_OVERLAP = Rule(
    "line-wings-overlap",
    "warning",
    "The broad wings of {names} run into the next line, and how they are shared is loose. The "
    "flux can be off by 15%, beyond its error, and a fit of one Gaussian gives less.",
    "Check their ratios against a fit of your own, with two Gaussians for each line.",
)
WEAK_BALMER_LINE = Rule(
    "balmer-line-weak",
    "warning",
    "The stars absorb beneath {names}, by an amount that only templates settle. The flux can be "
    "too low by half, far beyond its error.",
    "Check it against a fit with stellar templates before you use it in a ratio.",
)
