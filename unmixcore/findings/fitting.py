"""The fit of one cube: its noise, its count, its fluxes, and the grounds of each verdict."""

from unmixcore.findings.rule import Rule

# The noise
_NOT_GAUSSIAN = "The count and the error bars assume Gaussian noise, and may be wrong."
BLANKED = Rule(
    "blanked",
    "warning",
    "The cube is blanked outside its emission, so its noise is poorly known, and faint wings are "
    "lost from spectra and fluxes.",
    "Give it without that mask if you can.",
)
EQUAL_VALUES = Rule(
    "equal-values",
    "warning",
    "{share:.0%} of the values are equal, as in counts or clipped data. " + _NOT_GAUSSIAN,
)
MASKED_NOISE = Rule(
    "masked-noise",
    "warning",
    "Many voxels are missing and none is negative, as if the noise were masked. " + _NOT_GAUSSIAN,
)

# The count
TOO_MANY_ASKED = Rule(
    "too-many-asked", "warning", "{sources} components were asked for, but only {standing}."
)
COUNT_IS_A_CHOICE = Rule(
    "count-is-a-choice",
    "warning",
    "The number of components, {sources}, is a choice: {why}.",
    "--sources sets another.",
)

# Known spectra
KNOWN_WITHOUT_UNIT = Rule(
    "known-without-unit",
    "warning",
    "The known spectra's axis has no unit; the cube's, {unit}, is assumed.",
)
KNOWN_WITHOUT_HEADINGS = Rule(
    "known-without-headings",
    "warning",
    "The table has no headings; all {columns} columns after the first are taken as spectra.",
    "Name any that holds errors `error`.",
)
KNOWN_IN_OTHER_FRAME = Rule(
    "known-in-other-frame",
    "warning",
    "The known spectra are in {theirs} and the cube in {ours}; they are not shifted.",
)
CHANNELS_NOT_COVERED = Rule(
    "channels-not-covered",
    "warning",
    "The {kind} spectra cover {covered} of {channels} channels; the others are not fitted.",
)
KNOWN_CLIPPED = Rule(
    "known-clipped",
    "warning",
    "The negative values of the known spectrum {name!r} are set to zero.",
)

# The fit
NOT_DOWN_TO_NOISE = Rule(
    "not-down-to-noise",
    "warning",
    "{sources} spectra do not describe this cube down to its noise, as when a line shifts across "
    "the field. The result is a good non-negative fit, not a unique separation.",
)
PIXELS_NOT_ENCLOSED = Rule(
    "pixels-not-enclosed",
    "warning",
    "No non-negative spectra enclose all pixels, as when a source has no pure pixel or there is "
    "absorption. The result is a non-negative fit, and may not be unique.",
)
HIGH_RESIDUAL = Rule(
    "high-residual",
    "warning",
    "The residual is {ratio:.1f} times the noise: the model leaves signal out.",
)
MISFIT_LIKE_MOTION = Rule(
    "misfit-like-motion",
    "warning",
    "The misfit looks like motion: lines that shift from pixel to pixel, which fixed spectra can "
    "only tile.",
    'The method "moving" follows them.',
)
NOTHING_MOVES = Rule(
    "nothing-moves",
    "warning",
    "The data do not call for moving components, so these are the fixed ones of auto.",
)
MOTION_NO_BETTER = Rule(
    "motion-no-better",
    "warning",
    "Moving components do not explain the data clearly better than the fixed spectra of auto.",
)
WIDTH_AT_LIMIT = Rule(
    "width-at-limit",
    "warning",
    "In {share:.0%} of the pixels where group {group} is bright, its lines are as narrow or as "
    "broad as the model can make them.",
    "Where its `broadening` is at its least or its most, quote that and the dispersion as limits.",
)

# The fluxes
MISSING_CHANNELS = Rule(
    "missing-channels",
    "warning",
    "Data are missing in {channels}. The maps leave out the flux there, which may be {share:.0%} "
    "of a component's.",
)
MISSING_PIXELS = Rule(
    "missing-pixels",
    "warning",
    "The flux of {name} leaves out pixels that have no data, and may be low by {share:.0%} or "
    "more.",
)
BAND_ENDS_IN_LINE = Rule(
    "band-ends-in-line",
    "warning",
    "The band ends within a line of {names}. {whose} only what lies inside.",
)
_SUM = "The fluxes add up to {ratio:.2f} times the cube's own sum over the same pixels. "
FLUX_SURPLUS = Rule(
    "flux-surplus",
    "warning",
    _SUM + "Sidelobes, absorption or an offset can do that, and the flux errors allow for it.",
)
FLUX_SHORTFALL = Rule(
    "flux-shortfall",
    "warning",
    _SUM + "The rest is an offset, or emission that no component holds.",
)
FLUX_IN_BASELINES = Rule(
    "flux-in-baselines",
    "warning",
    "Over the sources, the baselines add {share:+.0%} to the cube's own sum. The fluxes leave that "
    "out.",
    "--baselines off counts it.",
)
VELOCITY_CONVENTION = Rule(
    "velocity-convention",
    "warning",
    "At {speed:.0f} km/s, widths and fluxes in km/s depend on the convention, and are in the "
    "axis's own.",
    "{advice} those at the source.",
)
LEFTOVER_RESULT = Rule(
    "leftover-result",
    "warning",
    "{method}.zarr and {method}.fits in this folder are from {origin}.",
)

# Grounds of a verdict
GIVEN_NOT_DETECTED = Rule(
    "given-not-detected",
    "distrust",
    "Its spectrum was given, but is not detected.",
    "Treat its flux as a limit.",
)
NOT_DISTINCT = Rule(
    "not-distinct",
    "distrust",
    "It is not distinct from noise and the others.",
    "Ask for fewer --sources.",
)
UNSTABLE = Rule(
    "unstable",
    "distrust",
    "Halves of the field give other spectra, {angle:.2f} rad away.",
    "Ask for fewer --sources.",
)
SIGNAL_LEFT_OVER = Rule(
    "signal-left-over",
    "caution",
    "Where it shines, {share:.0%} of the signal fits no component.",
    "If lines shift, try --method moving; else more --sources, or a smaller --box.",
)
FROM_A_FIT = Rule(
    "from-a-fit",
    "caution",
    "No pixel shows its spectrum alone, so it was fitted, and other spectra may fit as well.",
    "Give --spectra if you know them.",
)
IMPURE = Rule(
    "impure",
    "caution",
    "Its best pixels are only {purity:.1%} pure, so the error bars may miss.",
    "A wider field may hold purer ones.",
)
UNCERTAIN_SPECTRUM = Rule(
    "uncertain-spectrum",
    "caution",
    "Its spectrum is uncertain by {error:.0%}.",
    "Use it with its error bars, or narrow the --spectral-range to its lines.",
)
HOLDS_A_COPY = Rule(
    "holds-a-copy",
    "caution",
    "It holds what looks like a copy of another's spectrum, and may be a blend.",
    "Give the pure one with --spectra if you know it.",
)
COPIED_IN_ANOTHER = Rule(
    "copied-in-another",
    "caution",
    "Another component holds what looks like a copy of it, so its map may lack that flux.",
    "See that one's verdict.",
)
FEWER_FIT_AS_WELL = Rule(
    "fewer-fit-as-well",
    "caution",
    "Fewer components fit as well, so it may be part of one.",
    "Lower --sources.",
)
VELOCITY_JUMPS = Rule(
    "velocity-jumps",
    "caution",
    "Its velocity jumps between neighbouring pixels, so it may stand for several clouds.",
    "Try more --sources.",
)
LINE_FILLS_BAND = Rule(
    "line-fills-band",
    "caution",
    "One absorption line fills the band, so its shifts trade against changes in its depth.",
    "Widen the band, or check the velocities against a fit of the line's core.",
)
LINES_BLEND = Rule(
    "lines-blend",
    "caution",
    "Its lines blend with another component's, so their split may not be unique.",
)
PROFILE_VARIES = Rule(
    "profile-varies",
    "caution",
    "Its pixels differ from one shifted profile by {share:.0%}, so its spectrum is an average.",
)
SHAPE_OF_A_GROUP = Rule(
    "shape-of-a-group",
    "caution",
    "It is one of the shapes that its group's spectrum takes, and other shapes would fit as well.",
    "Quote the group's total.",
)
LACKS_DATA = Rule("lacks-data", "caution", "Gaps in the data hide {share:.0%} or more of its flux.")
CROSSES_TELLURIC = Rule(
    "crosses-telluric",
    "caution",
    "Its lines cross a telluric line, whose fitted depth its flux and velocities depend on.",
)
LINE_AT_BAND_EDGE = Rule(
    "line-at-band-edge",
    "caution",
    "The band's edge cuts its line, so its flux and shifts may be biased.",
)
GIVEN_AND_DETECTED = Rule(
    "given-and-detected", "trust", "Its spectrum was given, and is clearly detected."
)
PURE_AND_PRECISE = Rule(
    "pure-and-precise",
    "trust",
    "Its best pixels are {purity:.0%} pure, and its spectrum is known to about {angle:.3f} rad.",
)
ONE_PROFILE_FITS = Rule(
    "one-profile-fits",
    "trust",
    "Its group's profile fits its pixels, and halves of the field agree within {angle:.3f} rad.",
)
