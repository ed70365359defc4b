"""One set of spectra for many cubes."""

from unmixcore.findings import fitting
from unmixcore.findings.rule import Finding, Rule

# The pool
CUBES_DRAWN = Rule(
    "cubes-drawn",
    "warning",
    "The spectra are found from {drawn} of the {cubes:,} cubes, drawn at random.",
)
_WITHOUT = "The spectra are found without {names}"
IF_BANDS = "If the files are bands of one object, give them all to `unmix run`."
CUBES_UNUSABLE = Rule("cubes-unusable", "warning", _WITHOUT + ". {cause}")
AXIS_NOT_POOLED = Rule(
    "axis-not-pooled", "warning", _WITHOUT + ", whose axis cannot be put in {unit}."
)
BAND_NOT_POOLED = Rule(
    "band-not-pooled", "warning", _WITHOUT + ", whose band is another than most cubes'.", IF_BANDS
)
TOO_COARSE_TO_POOL = Rule(
    "too-coarse-to-pool",
    "warning",
    _WITHOUT + ", whose channels are over {ratio} times as wide as most cubes'.",
)
TOO_SHORT_TO_POOL = Rule(
    "too-short-to-pool", "warning", _WITHOUT + ", whose band is only a few channels long."
)
CHANNEL_WIDTHS_DIFFER = Rule(
    "channel-widths-differ",
    "warning",
    "The cubes' channel widths differ by a factor of {ratio:.1f}. The spectra are found on the "
    "coarsest, and take their detail from the finer.",
    "If a narrower line is split into two components, set --sources or exclude the coarsest cube. "
    "If the instruments' resolutions differ by more than their channels do, smooth the cubes to "
    "one first.",
)
FRAMES_DIFFER = Rule(
    "frames-differ",
    "warning",
    "The cubes' axes are in the frames {frames}, and are not shifted to one.",
    "Allow for that in each cube's velocity.",
)
UNIT_TAKEN_AS_OTHERS = Rule(
    "unit-taken-as-others", "warning", "Spectra in {units} are taken to be shaped as in the others."
)

# One cube, mapped with the shared spectra
SHARED_LEFT_OUT = Rule(
    "shared-left-out", "warning", "The cube covers {share:.0%} of {label}, which is left out."
)
SHARED_IN_PART = Rule(
    "shared-in-part",
    "warning",
    "The cube covers {share:.0%} of {label}, whose flux here is that part's.",
)
SHARED_IN_OTHER_FRAME = Rule(
    "shared-in-other-frame",
    "warning",
    "The shared spectra are in {theirs} and the cube in {ours}; only its velocity or redshift "
    "shifts it.",
)
_TOO_NARROW = (
    "is too narrow for the pooled cubes' channels, which are coarser than this cube's. It comes "
    "out too wide, and its flux a few percent high."
)
_POOL_IT = "Pool this cube too, with --refit."
SHARED_LINE_BLURRED = Rule(
    "shared-line-blurred", "warning", "The line of {label} " + _TOO_NARROW, _POOL_IT
)
BLURRED = Rule("blurred-by-pool", "caution", "Its line " + _TOO_NARROW, _POOL_IT)
SHARED_DO_NOT_FIT = Rule(
    "shared-do-not-fit",
    "warning",
    "The shared spectra do not fit this cube: they miss {share:.0%} of its signal.",
    "If it has finer channels or other sources than the pooled cubes, find the spectra anew with "
    "--refit, and perhaps more with --sources. Else check its velocity or redshift.",
)
SHARED_VARY = Rule(
    "shared-vary",
    "warning",
    "The spectra vary from place to place, and the shared ones miss {share:.0%} of this cube's "
    "signal, much as in the pooled cubes. Its fluxes are no more exact than that.",
    "More --sources, with --refit, would follow it more closely.",
)
IN_UNFIT_CUBE = Rule("in-unfit-cube", "caution", "The shared spectra do not fit this cube.")

# Tables of shared spectra from before there were codes hold only the text.
STORED_WARNING = Rule("stored-warning", "warning", "{text}")
STORED_TRUST = Rule("stored-trust", "trust", "{text}")
STORED_CAUTION = Rule("stored-caution", "caution", "{text}")
STORED_DISTRUST = Rule("stored-distrust", "distrust", "{text}")

_IF_PURE = "A cube in which it is pure would settle it."
_JOINT_WAYS_OUT = {
    fitting.SIGNAL_LEFT_OVER.code: "Check the cubes' velocities, or ask for more --sources.",
    fitting.FROM_A_FIT.code: _IF_PURE,
    fitting.HOLDS_A_COPY.code: _IF_PURE,
}


def of_the_pool(finding: Finding) -> Finding:
    """With a way out that a joint analysis can follow."""
    return {**finding, "way_out": _JOINT_WAYS_OUT.get(finding["code"], finding["way_out"])}


def inherited(finding: Finding) -> Finding:
    """A finding of the pool, as each cube's result repeats it."""
    origin = "Shared spectra" if finding["severity"] == "warning" else "In the pooled cubes"
    return {**finding, "sentence": f"{origin}: {finding['sentence']}"}
