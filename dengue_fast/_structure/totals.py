"""The totals that are conserved at each parameter point, as when births equal deaths under two names."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dengue_fast._language.gains import turnover
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.structure import ROUNDING, conservation_laws, draws, structure
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, product, solve
from dengue_kernels.symbolic.system import Values, take

_SINGULAR = 1e-9  # A smaller pivot in the Jacobian is worth a look for a law.
_DECADES = 5  # On either side of the initial values, so that probes lie on both sides of any kink.
_BLOCK = 2**20  # Numbers in the probes of the points that are examined at once.


@dataclass(frozen=True)
class Totals:
    weights: Array  # (laws, n, points); all 0 where a point has fewer laws.
    pivots: Array  # (laws, points): the state whose equation each law makes needless, or -1.

    @property
    def count(self) -> Array:
        """For each point."""
        return np.asarray((self.pivots >= 0).sum(axis=0))

    def take(self, which: Array) -> Totals:
        return Totals(self.weights[..., which], self.pivots[:, which])

    def of(self, y: Array) -> Array:
        """The amounts (laws, points) in the states y (n, points)."""
        return product(self.weights, y)

    @cached_property
    def _populations(self) -> Array:
        """For each law, the weights (laws, n, points) of the closed population that it is about.

        Laws that share states, as when both deaths and recoveries are counted, are about the sum of all of those.
        """
        holds = self.weights != 0
        linked = np.einsum("anp,bnp->abp", holds, holds)
        for _ in range(len(holds).bit_length()):
            linked = np.einsum("abp,bcp->acp", linked, linked)
        alone = (linked.sum(axis=1) == 1) & (self.weights >= 0).all(axis=1)
        return np.where(alone[:, None], self.weights, np.einsum("abp,bnp->anp", linked, holds))

    def sizes(self, y: Array) -> Array:
        """For each state in y (n, points), the size of the closed population that it is in, or NaN if there is none."""
        found = np.full(y.shape, np.nan)
        for weights in self._populations:
            found = np.where(weights != 0, add_up(weights * y), found)
        return found


@np.errstate(all="ignore")
def conserved(model: ModelSpec, parameters: Values, initial: Array, valid: Array) -> Totals:
    """A law makes the Jacobian singular at every state, so only points where it is so at one are examined.

    `initial` (n, points) sets the scale. Points that are not `valid` get the laws that hold at all values.
    """
    form, (n, count) = structure(model), initial.shape
    size = abs(initial).max(axis=0, initial=0)
    size = np.where((size > 0) & valid, size, 1.0)
    y = _balanced(form.laws, (0.2 + 0.7 * draws(13, n, 1)) * size, initial)
    at = np.flatnonzero(valid & _singular(model, y, parameters))
    found = [_examined(model, size[part], take(parameters, part), initial[:, part]) for part in _blocks(at, n)]
    most = max([len(form.laws), *(len(pivots) for _, pivots in found)])
    weights, pivots = np.zeros((most, n, count)), np.full((most, count), -1)
    weights[: len(form.laws)], pivots[: len(form.laws)] = form.laws[:, :, None], form.pivots[:, None]
    for part, (own_weights, own_pivots) in zip(_blocks(at, n), found):
        more = (own_pivots >= 0).sum(axis=0) > len(form.laws)
        weights[: len(own_pivots), :, part[more]] = own_weights[..., more]
        pivots[: len(own_pivots), part[more]] = own_pivots[:, more]
    return Totals(np.nan_to_num(weights), pivots)


def _balanced(laws: Array, y: Array, initial: Array) -> Array:
    """The probes y (n, points, ...), in which a state that starts as the total of others is that total too.

    Only then is a population constant whose births follow the carried total, and whose deaths follow the sum.
    """
    for law in laws[(laws < 0).any(axis=1)]:
        for sign in (-1, 1):
            if (law * sign > 0).sum() == 1:
                carried, weights = (law * sign).argmax(), law[:, None]
                holds = abs(add_up(weights * initial)) <= ROUNDING * add_up(abs(weights * initial))
                excess = add_up(law.reshape(-1, *[1] * (y.ndim - 1)) * y) / law[carried]
                y[carried] -= excess * holds.reshape(-1, *[1] * (y.ndim - 2))
                break
    return y


def _probe_count(n: int) -> int:
    return 16 + 4 * n


def _blocks(at: Array, n: int) -> list[Array]:
    length = max(_BLOCK // (n * _probe_count(n)), 1)
    return [at[first : first + length] for first in range(0, len(at), length)]


def _singular(model: ModelSpec, y: Array, parameters: Values) -> Array:
    """Whether the Jacobian at y is singular beyond the model's own laws, or an equation is 0 but for rounding."""
    system, form = model.system, structure(model)
    jacobian = system.jacobian(y, parameters)
    jacobian[form.pivots] = form.laws[:, :, None]
    idle = abs(system.slope(y, parameters)) < ROUNDING * turnover(system)(system.bind(y, parameters), y.shape[1])
    return np.asarray(np.isnan(solve(jacobian, y, _SINGULAR)[0]) | idle.any(axis=0))


def _examined(model: ModelSpec, size: Array, parameters: Values, initial: Array) -> tuple[Array, Array]:
    n = len(model.states)
    count = _probe_count(n)
    level, sign = np.linspace(-_DECADES, _DECADES, count), np.sign(draws(14, n, count) - 0.3)
    shares = 10 ** (level * abs(level) / _DECADES - 1.5 * draws(15, n, count)) * (1 if model.infection else sign)
    columns = {name: np.reshape(value, (-1, 1)) for name, value in parameters.items()}
    y = _balanced(structure(model).laws, shares[:, None] * size[:, None], initial)
    return conservation_laws(model, y, columns, 400 * draws(2, count))
