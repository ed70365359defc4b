"""The sources: groups, each with one velocity field and one width field, and their components."""

from typing import Any, NamedTuple, SupportsIndex

import numpy as np

from unmixcore.numerics.arrays import Floats, Integers, Mask
from unmixcore.numerics.model import splines
from unmixcore.numerics.model.grid import Grid

_OF_COMPONENTS = ("spectra", "group", "continuum", "known", "template", "bounded", "underlies")
_OF_GROUPS = ("width", "shift", "spread", "moves", "broadens", "present")


class Model(NamedTuple):
    """The first seven arrays run over components, and the others over groups."""

    spectra: Floats  # (component, channel), as in a typical pixel. An absorber's is negative
    group: Integers
    continuum: Mask  # whether the spectrum fills the band; else it is made of lines
    known: Mask  # whether it was given, and so stays as it is
    template: (
        Integers  # components with the same number have the same spectrum, as clouds in one line
    )
    bounded: Mask  # whether its lines keep to their place, since like maps would mix them
    underlies: Mask  # whether a continuum is fitted beneath emission lines, and not bridged there
    width: Floats  # of the group's lines
    shift: Floats  # (group, pixel)
    spread: Floats  # log of the lines' variance over the typical one
    moves: Mask
    broadens: Mask
    present: Mask  # (group, pixel): where it may have light

    @property
    def groups(self) -> int:
        return len(self.width)

    @property
    def members(self) -> Mask:
        """(group, component)."""
        return self.group == np.arange(self.groups)[:, None]

    @property
    def sign(self) -> Floats:
        """Of each component's light."""
        return np.where(self.spectra.sum(axis=1) < 0, -1.0, 1.0)

    @property
    def lines(self) -> Mask:
        """The groups that have some component of lines."""
        return self.members @ ~self.continuum

    @property
    def emits(self) -> Mask:
        """The groups that are no absorbers."""
        return self.members @ (self.sign > 0)

    @property
    def given(self) -> Mask:
        """The groups whose spectrum is known."""
        return self.members @ self.known

    @property
    def kin(self) -> Mask:
        """(group, group): whether they share a spectrum. Each does with itself."""
        return self.members @ (self.template == self.template[:, None]) @ self.members.T

    def unshared(self) -> "Model":
        return self._replace(template=np.arange(len(self.group)))

    def only(self, components: Mask) -> "Model":
        """With these components, and the groups that they are in."""
        groups, numbers = np.unique(self.group[components], return_inverse=True)
        return self._replace(
            **{name: getattr(self, name)[components] for name in _OF_COMPONENTS},
            **{name: getattr(self, name)[groups] for name in _OF_GROUPS},
        )._replace(group=numbers)

    def ordered(self, groups: Integers, rank: Floats) -> "Model":
        """With its `groups` in this order, and the components of each by their `rank`."""
        group = np.argsort(groups)[self.group]
        order = np.lexsort((rank, group))
        return self._replace(
            **{name: getattr(self, name)[order] for name in _OF_COMPONENTS},
            **{name: getattr(self, name)[groups] for name in _OF_GROUPS},
        )._replace(group=group[order])

    def join(self, other: "Model") -> "Model":
        other = other._replace(
            group=other.group + self.groups, template=other.template + self.template.max() + 1
        )
        return Model(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def divided(self, component: int, spectra: Floats, bounded: bool = True) -> "Model":
        """With several `spectra` in place of one component's, in its group."""
        times = np.where(np.arange(len(self.group)) == component, len(spectra), 1)
        parts = {name: getattr(self, name).repeat(times, axis=0) for name in _OF_COMPONENTS}
        parts["spectra"][component : component + len(spectra)] = spectra
        parts["template"][component : component + len(spectra)] = (
            self.template.max() + 1 + np.arange(len(spectra))
        )
        parts["bounded"][component : component + len(spectra)] |= bounded
        return self._replace(**parts)

    def changed(self, index: SupportsIndex | Mask, **values: Any) -> "Model":
        """With new values for one group, or for one component."""
        copies = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            copies[name][index] = value
        return self._replace(**copies)

    def at(self, pixels: Integers | Mask) -> "Model":
        """With the fields of these pixels."""
        names = ("shift", "spread", "present")
        return self._replace(**{name: getattr(self, name)[:, pixels] for name in names})

    def profiles(self, grid: Grid) -> splines.Profiles:
        width, shift, spread = (v[self.group] for v in (self.width, self.shift, self.spread))
        return splines.profiles(grid, self.spectra, width, shift, spread, self.present[self.group])


def at_rest(grid: Grid, spectra: Floats, pixels: int, known: bool = False) -> Model:
    """A group for each spectrum, which is free to move but has not yet."""
    shape, yes = (len(spectra), pixels), np.ones(len(spectra), bool)
    return Model(
        spectra,
        np.arange(len(spectra)),
        ~yes,
        yes & known,
        np.arange(len(spectra)),
        ~yes,
        ~yes,
        np.array([grid.line_width(spectrum) for spectrum in spectra]),
        np.zeros(shape),
        np.zeros(shape),
        yes,
        ~yes,
        np.ones(shape, bool),
    )
