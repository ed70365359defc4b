"""Several bands or lines of one object."""

from unmixcore.findings.rule import Rule

BEAMS_ASSUMED = Rule(
    "beams-assumed",
    "warning",
    "No beam is given for {names}, so the diffraction limit of {instrument} is assumed. All "
    "channels are smoothed to {arcsec:.3g} arcsec.",
    "--beam sets others.",
)
BEAMS_UNKNOWN = Rule(
    "beams-unknown",
    "warning",
    "No beam is given for {names}, so the files are taken to see the sky equally sharply. If they "
    "do not, a compact source may be split into several components.",
    "--beam sets each file's.",
)
BEAMS_NOT_MATCHED = Rule(
    "beams-not-matched",
    "warning",
    "The files' beams differ, but without sky coordinates their pixels have no size, so nothing "
    "is smoothed.",
    "Smooth them to one beam first.",
)
PIXELS_TAKEN_AS_SAME = Rule(
    "pixels-taken-as-same",
    "warning",
    "{names} cannot be placed on the sky, so the files are laid pixel on pixel.",
)
UNIT_TAKEN_AS_BRIGHTNESS = Rule(
    "unit-taken-as-brightness",
    "warning",
    "The files' unit, {unit!r}, does not say whether it is per pixel, so it is taken as a surface "
    "brightness.",
    "Set BUNIT if it is not.",
)
NOT_CALIBRATED = Rule(
    "band-not-calibrated",
    "warning",
    "No overlap settles the calibration of {names} against {reference}, so each keeps its own. "
    "Its error enters any ratio between them, and is in no error bar.",
)
LARGE_FACTOR = Rule(
    "large-calibration-factor",
    "warning",
    "{name} is multiplied by {factor} to meet its neighbours, which is more than calibrations "
    "usually differ by.",
    "Check its unit, and that its background is taken off.",
)
_DISAGREE = (
    "Where the bands overlap, their pixels differ by {scatter:.1%} beyond the noise, as when "
    "pointings, beams or backgrounds differ. What is as faint as that is not counted "
    "as a source. "
)
PIXELS_ADJUSTED = Rule(
    "pixels-adjusted",
    "warning",
    _DISAGREE + "Each pixel's bands are scaled to meet, by `band_adjustment`.",
    "--calibrate band keeps to one factor for each band.",
)
BANDS_DISAGREE = Rule(
    "bands-disagree",
    "warning",
    _DISAGREE + "Spectra may have steps.",
    "--calibrate pixel scales each pixel's bands to meet.",
)
PIXELS_DISCORDANT = Rule(
    "pixels-discordant",
    "warning",
    "In {pixels}, overlapping bands differ by over {step:.0%}, as artefacts do. They are mapped as "
    "they are, but shape no spectrum.",
    "See the residual's map.",
)
FRAMES_DIFFER = Rule(
    "band-frames-differ",
    "warning",
    "The files' axes are in the frames {frames}, and are not shifted to one.",
    "Convert them to one frame first.",
)
LINES_SIDE_BY_SIDE = Rule(
    "lines-side-by-side",
    "warning",
    "The lines lie side by side on one axis, with {offsets} added to their velocities.",
    "Take `band_offset` off a position to get a velocity.",
)
PIXELS_LACK_BANDS = Rule(
    "pixels-lack-bands",
    "warning",
    "{share:.0%} of the pixels lack some of the files. Their abundances come from the others, and "
    "are less certain.",
)
UNCERTAINTY_BESIDE = Rule(
    "uncertainty-beside",
    "warning",
    "{name} lies beside the cube, and may hold its uncertainties. It is not used.",
    "--uncertainty {path} uses it, and --uncertainty none ends this warning.",
)
