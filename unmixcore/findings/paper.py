"""The paper's seven methods."""

from unmixcore.findings.rule import Rule

COUNT_OVERRULED = Rule(
    "paper-count-overruled",
    "warning",
    "The paper's rule gives {theirs}, which the noise does not bear out, so its methods use the "
    "noise-aware count, {sources}.",
)
BRIGHTEST_PIXELS_USED = Rule(
    "brightest-pixels-used",
    "warning",
    "Too few pixels pass pixel_threshold, so the {sources} brightest are used.",
)
FEW_PIXELS_PASS = Rule(
    "few-pixels-pass",
    "warning",
    "Only {kept} of {pixels} pixels pass pixel_threshold, so fainter sources are missed.",
    "Lower it, or use the method auto.",
)
OTHER_ZONES = Rule(
    "other-zones",
    "warning",
    "Too few zones pass as set, so SpaceCorr uses overlapping zones of {side} by {side} pixels "
    "and a threshold of {threshold:g}.",
)
NO_ZONES = Rule(
    "no-zones", "warning", "The cube has no room for zones, so SpaceCorr clusters single pixels."
)
RUNS_STOPPED = Rule(
    "runs-stopped", "warning", "{stopped} of {runs} NMF runs were stopped by nmf_max_iterations."
)
