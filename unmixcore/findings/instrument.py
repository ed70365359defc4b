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
    "{change}, as by refraction, diffraction or a gradient in colour. "
    "Each of its pixels then has another slope.",
    "Align the planes and smooth them to one beam, or use a narrower --spectral-range.",
)
PIECE_OF_AN_IMAGE = Rule(
    "piece-of-an-image",
    "caution",
    "It lies under an image that {change} along the band, and may be only a piece of that source.",
    "Add up the components there.",
)
OFF_POSITION = Rule(
    "off-position",
    "warning",
    "Every pixel has the same dip, in {channels} channels near {place}, as emission in an off "
    "position leaves. It is taken out as a baseline.",
)
SKY_LINES = Rule(
    "sky-lines",
    "warning",
    "Residuals of sky lines stay put in {channels} channels, the strongest at {place}. They are "
    "taken out as a baseline.",
)
TELLURIC = Rule(
    "telluric",
    "warning",
    "The lines move through a fixed dip, in {channels} channels near {place}, as a telluric line "
    "makes. It is fitted as `transmission`, and the fluxes are those above the air.",
)
RIPPLES = Rule(
    "ripples",
    "warning",
    "The continuum has ripples that stay put, in {channels} channels and strongest at {place}, as "
    "telluric bands or a standard star leave. They are fitted as `transmission`.",
)
NOISY_CHANNELS = Rule(
    "noisy-channels",
    "warning",
    "Sidelobes or sky residuals raise the noise in {channels} channels, most at {place}. They "
    "count for less in the fit.",
)
