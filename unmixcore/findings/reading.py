"""Reading a cube.

What a file leaves open and had to be assumed, and what it says that cannot be so.
"""

from unmixcore.findings.rule import Rule

_SET_UNIT = "--spectral-unit sets it."
_REGRID = "Regrid the cube to mend it."
_BEAM_SIZE = "The beam, {arcsec:.4g} arcsec, is {pixels:.3g} pixels across."
_IN_DEGREES = "BMAJ, BMIN and CDELT should be in degrees."

# The spectral axis
AXIS_MISSING = Rule(
    "axis-missing", "warning", "The header describes no spectral axis; channel numbers are used."
)
AXIS_UNUSABLE = Rule(
    "axis-unusable", "warning", "The spectral axis has no usable values; channel numbers are used."
)
AXIS_TYPE_ASSUMED = Rule(
    "axis-type-assumed",
    "warning",
    "CTYPE{axis} is {ctype}; axis {axis} is taken as spectral ({quantity}).",
)
DIMENSION_ASSUMED = Rule(
    "axis-dimension-assumed", "warning", "The dimension {name!r} is taken as the spectral one."
)
AXIS_UNIT_ASSUMED = Rule(
    "axis-unit-assumed", "warning", "The spectral axis has no unit; {unit} is assumed.", _SET_UNIT
)
AXIS_UNIT_MISSING = Rule("axis-unit-missing", "warning", "{axis} has no unit.", _SET_UNIT)
AXIS_UNIT_UNKNOWN = Rule(
    "axis-unit-unknown",
    "warning",
    "The spectral unit {unit!r} is not understood and is kept as text.",
)
AXIS_UNIT_CONTRADICTS = Rule(
    "axis-unit-contradicts-type",
    "warning",
    "The spectral axis is called a {kind}, but its unit is {unit}, which is believed.",
    "Correct its type, or set --spectral-unit.",
)
AXIS_BEYOND_LIGHT = Rule(
    "axis-beyond-light",
    "warning",
    "The spectral axis reaches {speed:.4g} {unit}, beyond the speed of light. Its unit is ignored.",
    _SET_UNIT,
)
AXIS_IS_OFFSET = Rule(
    "axis-frequency-offset",
    "warning",
    "The frequencies are read as offsets in {unit} from the rest frequency, as CLASS writes them. "
    "Velocities then count from that of the source.",
)
AXIS_LOGARITHMIC = Rule(
    "axis-logarithmic", "warning", "The spectral cards are read as log10 of the wavelength."
)
STEP_ASSUMED = Rule(
    "axis-step-assumed",
    "warning",
    "The header has no CDELT{axis}; channels are assumed to be 1 wide.",
)
STEP_CONTRADICTED = Rule(
    "axis-step-contradicted",
    "warning",
    "CD{axis}_{axis} contradicts CDELT{axis} and the PC cards, which are used, as in wcslib.",
)
REFERENCE_PIXEL_ASSUMED = Rule(
    "axis-reference-assumed",
    "warning",
    "The header has no CRPIX{axis}; 0 is assumed, as the FITS standard says.",
)
AXIS_FROM_LIST = Rule("axis-from-list", "warning", "The spectral values are taken from {label}.")
LIST_OVER_BARE_CARDS = Rule(
    "axis-list-over-bare-cards",
    "warning",
    "The spectral values are those of {label}; the cards have no unit.",
)
LIST_OVER_CARDS = Rule(
    "axis-list-over-cards",
    "warning",
    "The spectral values are those of {label}, {listed}; the cards give {carded}.",
)
CARDS_OVER_LIST = Rule(
    "axis-cards-over-list",
    "warning",
    "{label} lists other spectral values than the cards, which are used.",
)
AXIS_TILTED = Rule(
    "axis-tilted",
    "warning",
    "The spectral axis shifts by {channels:.2g} channels across the field (cross terms in PC or "
    "CD). That of the centre is used.",
    _REGRID,
)
REST_IMPLAUSIBLE = Rule(
    "rest-frequency-implausible",
    "warning",
    "The rest frequency, {rest:.6g} Hz, cannot be this cube's, and is ignored: nothing is "
    "converted between velocity and frequency.",
    "RESTFRQ should be in Hz, and RESTWAV in m.",
)
REST_UNREADABLE = Rule(
    "rest-frequency-unreadable",
    "warning",
    "{card} = {value} is no positive number, and is ignored: nothing is converted between velocity "
    "and frequency.",
    "RESTFRQ should be in Hz, and RESTWAV in m.",
)
REST_CONTRADICTED = Rule(
    "rest-frequency-contradicted",
    "warning",
    "{other} contradicts {used}, which is used.",
    "Remove the wrong one.",
)
PLANE_CHOSEN = Rule(
    "plane-chosen", "warning", "{plane} is used, of {count} planes.", "--stokes picks another."
)

# The sky and the beam
SKY_BROKEN = Rule(
    "sky-broken", "warning", "The sky coordinates are broken ({cause}); the maps have none."
)
SKY_DRIFTS = Rule(
    "sky-drifts",
    "warning",
    "The sky shifts by {pixels:.2g} pixels along the spectral axis (cross terms in PC or CD). "
    "The maps have that of the reference channel.",
    _REGRID,
)
FRAME_UNREADABLE = Rule(
    "sky-frame-unreadable",
    "warning",
    "{card} = {value} is not understood, and is ignored. Positions may be in the wrong frame.",
    "Give RADESYS as ICRS, FK5 or FK4, and EQUINOX as a year.",
)
EQUINOX_IN_ICRS = Rule(
    "sky-equinox-contradicted",
    "warning",
    "EQUINOX is {equinox:g}, but RADESYS is ICRS, which is used.",
    "Remove the wrong one.",
)
BEAM_MISSING = Rule(
    "beam-missing",
    "warning",
    "The unit is {unit}, but the header has no beam, so no physical flux is given.",
    "Add BMAJ and BMIN, in degrees.",
)
BEAM_AXES_SWAPPED = Rule(
    "beam-axes-swapped",
    "warning",
    "BMIN is larger than BMAJ. They are exchanged and BPA is turned, which leaves fluxes alone.",
    "Check that neither is a slip.",
)
BEAM_CARDS_MISCOUNT = Rule(
    "beam-cards-miscount",
    "warning",
    "The header numbers {cards} beams for {channels} channels. They are ignored.",
    "Number them as the channels are now.",
)
BEAM_UNREADABLE = Rule(
    "beam-unreadable", "warning", "The beam cannot be read ({cause}); the maps have none."
)
BEAM_TABLE_UNREADABLE = Rule(
    "beam-table-unreadable", "warning", "The beam cannot be read from its table ({cause})."
)
BEAM_VARIES = Rule(
    "beam-varies",
    "warning",
    "The beam varies by {spread:.0%} between channels; the maps carry the median, and physical "
    "fluxes use each channel's own.",
)
BEAM_TOO_WIDE = Rule(
    "beam-too-wide",
    "warning",
    _BEAM_SIZE + " The maps have no beam, so no flux is given that rests on it.",
    _IN_DEGREES,
)
BEAM_TOO_NARROW = Rule(
    "beam-too-narrow",
    "warning",
    _BEAM_SIZE + " The maps have neither it nor sky coordinates, so no flux is given that rests "
    "on it.",
    _IN_DEGREES,
)
BEAM_LOST = {rule.code for rule in (BEAM_UNREADABLE, BEAM_TOO_WIDE, BEAM_TOO_NARROW)}

# The unit of the values
UNIT_UNKNOWN = Rule(
    "unit-unknown",
    "warning",
    "The unit {unit!r} is not understood, so no physical flux is given.",
    "Spell BUNIT as the FITS standard does, such as Jy/beam.",
)
UNIT_PREFIX_AMBIGUOUS = Rule(
    "unit-prefix-ambiguous",
    "warning",
    "The case of {word!r} leaves milli and mega open. The unit is taken as {unit}.",
    "If {other} was meant, write that in BUNIT.",
)
UNIT_FACTOR_INVERTED = Rule(
    "unit-factor-inverted",
    "warning",
    "Nothing in the sky is as bright as the unit {given!r}. It is taken as {unit}.",
    "Correct BUNIT if that was not meant.",
)
UNIT_NOT_A_DENSITY = Rule(
    "unit-not-a-density",
    "warning",
    "The unit {unit!r} may be per channel, per unit of the axis, or that of lambda F_lambda, so no "
    "physical flux is given.",
    "Give BUNIT as a flux density, such as erg/s/cm2/Angstrom.",
)
UNIT_LOGARITHMIC = Rule(
    "unit-logarithmic",
    "warning",
    "The unit {unit!r} is logarithmic. Optical depths add up in it, but emission does not.",
    "Convert emission to a linear unit.",
)
ANTENNA_TEMPERATURE = Rule(
    "unit-antenna-temperature",
    "warning",
    "The unit {unit!r} is an antenna temperature, and fluxes are on that scale.",
    "Divide them by the main beam's efficiency.",
)

# Values, uncertainties and flags
DATASUM_FAILS = Rule(
    "datasum-fails",
    "warning",
    "{label} fails its DATASUM: it was edited or damaged after it was written.",
    "Copy it again if you did not change it.",
)
FILL_VALUE = Rule(
    "fill-value", "warning", "The value {value:g} lies far beyond all others, and is left out."
)
ZEROS_MISSING = Rule(
    "zeros-missing",
    "warning",
    "Exact zeros cut off the spectra in {share:.1%} of the voxels, as a footprint's edge or a gap "
    "between detectors does. They are taken as missing.",
    "--zeros data keeps them.",
)
BLANK_CHANNELS = Rule(
    "channels-nearly-blank",
    "warning",
    "The values in {channels}, from number {first} on, are far fainter than the noise, and are "
    "taken as missing.",
    "--zeros data keeps them.",
)
UNCERTAINTY_KIND_ASSUMED = Rule(
    "uncertainty-kind-assumed",
    "warning",
    "{label} is assumed to hold sigma.",
    "--uncertainty-kind sets that.",
)
UNCERTAINTY_EMPTY = Rule(
    "uncertainty-empty", "warning", "{label} has no positive value, and is ignored."
)
MASK_TAKEN_AS_FLAGS = Rule(
    "mask-taken-as-flags",
    "warning",
    "{label} is an image or a spectrum, and is taken to mark bad data where it is not zero.",
    "--quality none ignores it.",
)
ALL_FLAGGED = Rule("all-flagged", "warning", "{label} flags every voxel, and is ignored.")
MOSTLY_RULED_OUT = Rule(
    "mostly-ruled-out",
    "warning",
    "{label} rules out {share:.0%} of the data.",
    "--{setting} none ignores it.",
)
REGION_RANGE_IGNORED = Rule(
    "region-range-ignored",
    "warning",
    "A region has a spectral range of its own, which is ignored.",
    "Give it as --spectral-range.",
)

# Spectra from another cube or a table
RESTS_DIFFER = Rule(
    "rest-frequencies-differ",
    "warning",
    "Velocities of one band count from the rest frequencies {one:.9g} and {other:.9g} GHz, which "
    "lie {apart:.3g} km/s apart. They are matched by frequency.",
    "If only the card is wrong, correct RESTFRQ.",
)
CONVENTION_UNSTATED = Rule(
    "velocity-convention-unstated",
    "warning",
    "A velocity axis does not state its convention, and is taken to share the others'. The radio "
    "and the optical one lie {apart:.3g} km/s apart here.",
    "Give its type as VRAD or VOPT.",
)
KNOWN_CONVERTED = Rule(
    "known-unit-converted",
    "warning",
    "The known spectra in {theirs} are converted to the shape that they have in {ours}.",
)
KNOWN_NOT_CONVERTED = Rule(
    "known-unit-not-converted",
    "warning",
    "The known spectra are in {theirs} and the cube in {ours}, and their shapes are not converted.",
    "Give them in the cube's unit.",
)
