"""Maps whose attracting fixed points are a system's equilibria and cycles, for `capture`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.capture import Map
from dengue_fast._structure.points import wrapped
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, identity, product, solve
from dengue_kernels.ode.flow import TIGHT, flow
from dengue_kernels.ode.integrator import Control
from dengue_kernels.symbolic import filippov
from dengue_kernels.symbolic.system import System, Values, take

ROUGH = dataclasses.replace(TIGHT, tolerance=1e-6)
_FOR_DIFFERENCES, _NUDGE = dataclasses.replace(TIGHT, tolerance=1e-12), 1e-5  # The second is a share of each weight.
_ROUGH_REACH = 1e-4  # Rough derivatives serve again within this share of each weight.
_LONG_STEP = 1000  # In time scales of the strongest coupling.


@dataclass(frozen=True)
class Dynamics:
    """The equations of some members. The arrays are (n, members)."""

    system: System
    parameters: Values
    weight: Array  # The scale of each state.
    turns: Array  # As in `Points`.
    rough: bool  # Derivatives need only serve a cycle that attracts by a wide margin.

    def take(self, members: Array) -> Dynamics:
        values = take(self.parameters, members)
        return Dynamics(self.system, values, self.weight[:, members], self.turns[:, members], self.rough)

    def slope(self, y: Array) -> Array:
        return filippov.resting(self.system).slope(y, self.parameters)

    def flow(self, y: Array, span: Array, control: Control = TIGHT) -> Array:
        """Angles end as near their starts as whole turns allow."""
        return self._near(y, flow(self.system, y, self.parameters, span, control))

    def derivatives(self, y: Array, span: Array) -> Array:
        """Of the states after `span` by the start, with shape (n, n, members)."""
        n, count = y.shape
        if self.system.jumps_move:  # The jumps come sooner or later with the start, which only a difference shows.
            copies, nudges = np.tile(np.arange(count), n + 1), _NUDGE * self.weight
            start = np.hstack([y, y[:, copies[count:]] + np.repeat(np.eye(n), count, axis=1) * nudges.ravel()])
            end = self.take(copies).flow(start, span[copies], _FOR_DIFFERENCES).reshape(n, n + 1, count)
            return (end[:, 1:] - end[:, :1]) / nudges
        copies = np.tile(np.arange(count), n)
        start = np.concatenate([y[:, copies], np.repeat(np.eye(n), count, axis=1) * self.weight.ravel()])
        # Steps that suit a state suit its displacement too, unless the state is absent.
        floor = np.concatenate([np.zeros(y.shape), self.weight * (y != 0)])[:, copies]
        control = dataclasses.replace(ROUGH if self.rough else TIGHT, floor=floor)
        end = flow(self.system.tangent, start, take(self.parameters, copies), span[copies], control)
        return end.reshape(2 * n, n, count)[n:] / self.weight

    def _near(self, y: Array, end: Array) -> Array:
        return np.where(self.turns > 0, y + wrapped(end - y, self.turns), end)


def rest_map(dynamics: Dynamics, approach: Array) -> Map:
    """One long step of the linearly implicit midpoint rule, which is stable exactly where the equilibrium is.

    Where a population is extinct, and so divides 0 by 0, the derivatives are those at the states `approach`.
    """
    system = filippov.resting(dynamics.system)

    def advance(y: Array, members: Array) -> tuple[Array, Array]:
        values, scale, unit = take(dynamics.parameters, members), dynamics.weight[:, members], identity(len(y))
        jacobian, slope = system.jacobian(y, values), system.slope(y, values)
        if (absent := (y == 0) & ~np.isfinite(jacobian).all(axis=(0, 1))).any():
            near = np.where(absent, approach[:, members], y)
            jacobian, slope = system.jacobian(near, values), system.slope(near, values) * ~absent
        scaled = jacobian * scale / scale[:, None]
        couplings = np.sqrt(abs(scaled * scaled.swapaxes(0, 1))).max(axis=(0, 1))  # Rates, in any units.
        inverse_step = np.maximum(couplings, 1e-30) / _LONG_STEP
        right = np.concatenate([scaled, (slope / scale)[:, None]], axis=1)
        change = solve(unit * inverse_step - scaled / 2, right) * scale[:, None]
        return y + change[:, -1] * ~absent, unit + change[:, :-1] / scale

    return advance


def stroboscopic_map(dynamics: Dynamics, span: Array) -> Map:
    """The flow over whole forcing periods."""
    taken_at, derivatives = (
        np.full(dynamics.weight.shape, np.nan),
        np.empty((len(dynamics.weight), *dynamics.weight.shape)),
    )

    def advance(y: Array, members: Array) -> tuple[Array, Array]:
        before, reach = taken_at[:, members], _ROUGH_REACH * dynamics.rough * dynamics.weight[:, members]
        moved = ~(abs(y - before) < reach).all(axis=0)
        if (at := members[moved]).size:
            taken_at[:, at], derivatives[..., at] = y[:, moved], dynamics.take(at).derivatives(y[:, moved], span[at])
        return dynamics.take(members).flow(y, span[members]), derivatives[..., members]

    return advance


def return_map(dynamics: Dynamics, span: Array, normal: Array) -> Map:
    """The flow back to the section across `normal`. Each use corrects `span`, the period, in place."""
    strobe = stroboscopic_map(dynamics, span)

    def advance(y: Array, members: Array) -> tuple[Array, Array]:
        own, across = dynamics.take(members), normal[:, members]
        image, jacobian = strobe(y, members)
        slope = own.slope(image)
        across = across / add_up(across * slope)
        late = add_up(across * (image - y))
        jacobian = jacobian - slope[:, None] * product(across[None], jacobian)
        span[members] = np.fmin(np.fmax(span[members] - late, span[members] / 2), 2 * span[members])
        return image - slope * late, jacobian

    return advance
