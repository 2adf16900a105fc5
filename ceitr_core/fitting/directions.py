"""The uncertainty that resampling the patients does not carry: that of the fitted curves, and of the stated inputs.

Each source of it is a *direction*. After the imputations' scores come their mean moved one step along each direction,
and each draw moves its own number of steps. So no draw needs anything to be fitted again.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ceitr_core.cohort.inputs import LOG_NORMAL, Input
from ceitr_core.common import Array

Steps = Mapping[Hashable, Array]
"""How some scores change with one step along each direction that moves them."""


@dataclass(frozen=True)
class Directions:
    """The `curves`' come first. Then each of the `inputs` has one, of one unit; a mortality ratio has two."""

    curves: tuple[Hashable, ...] = ()
    inputs: tuple[Input, ...] = ()

    @cached_property
    def of_inputs(self) -> list[tuple[str, int]]:
        return [(each.name, term) for each in self.inputs for term in range(1 + (each.distribution == LOG_NORMAL))]

    @cached_property
    def places(self) -> dict[Hashable, int]:
        return {key: place for place, key in enumerate([*self.curves, *self.of_inputs])}

    def stacked(self, by_imputation: Array, *steps: Steps) -> Array:
        if not self.places:
            return by_imputation
        moved = np.repeat(by_imputation.mean(axis=0)[None], len(self.places), axis=0)
        for key, step in (pair for each in steps for pair in each.items() if pair[0] in self.places):
            moved[self.places[key]] += step
        return np.concatenate([by_imputation, moved])

    def input_moves(self, draws: int, seed: int) -> Array:
        """Each draw's steps along `of_inputs`, shape (draws, those). Their means are zero."""
        moves = [np.zeros((draws, 0))]
        for each in self.inputs:
            shares = each.shares(draws, seed)
            z = ndtri(shares)
            own = [z, z**2] if each.distribution == LOG_NORMAL else [each.quantiles(shares)]
            moves.append(np.transpose(own) - np.mean(own, axis=1))
        return np.hstack(moves)
