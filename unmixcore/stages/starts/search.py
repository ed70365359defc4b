"""The spectra, from all pixels with signal and from halves."""

from unmixcore.engine.runner import stage
from unmixcore.numerics.starts import search as numerics
from unmixcore.stages.starts.signal import Terms


@stage("search", version=7)
def search(terms: Terms) -> numerics.Found:
    return numerics.search(terms.signal, terms.cloud)
