"""What the instrument or its pipeline has done to the cube."""

from unmixcore.findings.rule import Rule

BINNED = Rule(
    "binned",
    "warning",
    "The cube is binned: {pixels:,} pixels hold copies of {bins:,} spectra, each of which is "
    "counted once.",
)
HEAVY_TAILS = Rule(
    "heavy-tails",
    "warning",
    "The noise has more outliers than a Gaussian. Narrow, compact peaks on empty sky are taken for "
    "such, so a point source with an unresolved line may be missed.",
)
IMAGE_DRIFTS = Rule(
    "image-drifts",
    "warning",
    "From one end of the band to the other, the image of the source at x={x:.0f}, y={y:.0f} "
    "{change}, as by refraction or diffraction. Each of its pixels then has another slope.",
    "Align the planes and smooth them to one beam, or use a narrower --spectral-range.",
)
PIECE_OF_AN_IMAGE = Rule(
    "piece-of-an-image",
    "caution",
    "It lies under an image that {change} along the band, and may be only a piece of that source.",
    "Add up the components there.",
)
