"""Several lines of one gas: the brightest gives the groups, and lends its fields to the others.

Searched together, each member of another line's multiplet could pass for a cloud.
"""

from dataclasses import replace

import numpy as np

from unmixcore.numerics.arrays import Floats, Mask
from unmixcore.numerics.fit import spectra
from unmixcore.numerics.fit.fit import Fit
from unmixcore.numerics.fit.refine import centred, refine
from unmixcore.numerics.fit.search import Found, Wanted, search
from unmixcore.numerics.model.grid import Grid
from unmixcore.numerics.model.groups import Model
from unmixcore.numerics.model.observation import Instrument, Observation

REACH = 3.0  # line widths that hold all but 0.3% of a Gaussian
STACKINGS = 8  # in each of which the groups' spectra allow for one another's


def search_lines(
    seen: Observation, wanted: Wanted, offsets: Floats, velocities: Floats
) -> Found | None:
    """Channels with the same offset are of one line, and `velocities` are their own."""
    lines = offsets == np.unique(offsets)[:, None]
    excess = np.einsum("pc,pc->c", seen.data, seen.data) - np.count_nonzero(seen.root, axis=0)
    lead = lines[np.argmax(lines @ excess)]
    shapes = wanted.baselines[:, lead]
    shapes = shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-300)
    if (found := search(_only(seen, lead), wanted._replace(baselines=shapes))) is None:
        return None

    def repeated(rows: Floats, line: Mask) -> Floats:
        """From the leading line's channels to the same velocities in another; zero elsewhere."""
        moved = [np.interp(velocities, velocities[lead], row) * line for row in rows]
        return np.reshape(moved, (len(rows), len(line)))

    own, first = found.fit.seen, found.fit
    instrument = Instrument.perfect(len(lead))
    for whole, part in zip(instrument, own.instrument, strict=True):
        whole[lead] = part
    baselines = np.vstack([repeated(own.baselines, line) for line in lines])
    seen = replace(seen.corrected(instrument), baselines=baselines)
    knots, model = own.grid.step / seen.grid.step, first.model
    model = model._replace(
        spectra=repeated(model.spectra, lead), width=model.width * knots, shift=model.shift * knots
    )
    brightness = model.members @ (first.abundance * np.abs(model.spectra).sum(axis=1)[:, None])
    for line in lines[~lines[:, np.argmax(lead)]]:
        alone = _one_each(model, repeated(first.group_spectra, line))
        model = _with(model, _stacked(Fit(seen, alone), line, brightness))
    fit = refine(Fit(seen, model._replace(bounded=~model.continuum)), 6)
    return found._replace(fit=fit.of(centred(fit)))


def _only(seen: Observation, channels: Mask) -> Observation:
    return replace(
        seen,
        data=np.ascontiguousarray(seen.data[:, channels]),
        root=np.ascontiguousarray(seen.root[:, channels]),
        grid=Grid(seen.grid.positions[channels] * seen.grid.step),
        baselines=seen.baselines[:, channels],
        instrument=Instrument.perfect(int(channels.sum())),
    )


def _one_each(model: Model, rows: Floats) -> Model:
    """The same groups, each with one of `rows` as its only component."""
    groups, no = np.arange(model.groups), np.zeros(model.groups, bool)
    return model._replace(
        spectra=rows,
        group=groups,
        continuum=~model.lines,
        known=no,
        template=groups,
        bounded=no,
        underlies=no,
    )


def _with(model: Model, more: Model) -> Model:
    """With the components of `more`, which has the same groups."""
    both = model.join(more)
    both = both._replace(group=np.r_[model.group, more.group])
    return both.only(np.ones(len(both.group), bool))


def _stacked(fit: Fit, line: Mask, brightness: Floats) -> Model:
    """Each group's spectrum in a line: the mean at rest, weighed by its brightness in the first.

    Where that shows nothing, it takes the first line's main peak, so that its map is a limit.
    """
    seen, model = fit.seen, fit.model
    rows, sign = np.zeros_like(model.spectra), model.sign[:, None]
    unclipped = rows.copy()  # only this has noise of either sign, and so can be tested
    for g in np.tile(np.arange(model.groups), STACKINGS):
        trial = fit.of(
            model._replace(spectra=rows + 1e-6 * model.spectra / np.abs(model.spectra).max())
        )
        step = spectra.at_rest(fit, g, brightness[g], trial.less(brightness) * line)
        unclipped[g] = sign[g] * (rows[g] + step) * line
        rows[g] = sign[g] * np.maximum(unclipped[g], 0)
    fit.abundance = brightness
    noise = spectra.spectrum_noise(fit) * np.sqrt(seen.noise_length)
    for g in np.flatnonzero(model.lines):
        size, error = (seen.grid.on_knots(v[g]) for v in (unclipped, noise))
        clean = spectra.without_noise(
            size, np.maximum(error, 1e-6 * error.max()), model.width[g], wings=False
        )
        rows[g] *= seen.grid.on_channels(clean[None])[0] > 0
    peaks = seen.grid.positions[np.argmax(np.abs(model.spectra), axis=1)]
    main = np.abs(seen.grid.positions - peaks[:, None]) < REACH * model.width[:, None]
    rows = np.where(
        rows.any(axis=1, keepdims=True), rows, model.spectra * (main | model.continuum[:, None])
    )
    return model._replace(spectra=rows / np.abs(rows).max(axis=1, keepdims=True))
