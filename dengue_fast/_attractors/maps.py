"""Maps whose attracting fixed points are a system's equilibria and cycles, for `capture`."""

import numpy as np

from dengue_fast._attractors.capture import Map
from dengue_kernels.arrays import Array
from dengue_kernels.linalg.linear import add_up, identity, product, solve
from dengue_kernels.ode.integrator import Control, integrator
from dengue_kernels.ode.record import OK
from dengue_kernels.symbolic.system import System, Values, take

TIGHT = Control(adaptive=True, tolerance=1e-9, max_steps=2e6)


def flow(system: System, y: Array, parameters: Values, span: Array | float, control: Control = TIGHT) -> Array:
    """The states after `span`; NaN where the stepper did not get there."""
    if not y.size:
        return y
    stepper = integrator(system, control)
    batch = stepper.prepare(y, parameters, span, span / 4096, control)
    stepper.advance(batch)
    return np.where(batch["status"] == OK, batch["state"], np.nan)


def linearised_flow(system: System, y: Array, parameters: Values, span: Array) -> tuple[Array, Array]:
    """The states after `span`, and their derivatives (n, n, members) by the start."""
    n, count = y.shape
    copies = np.tile(np.arange(count), n)
    start = np.concatenate([y[:, copies], np.repeat(np.eye(n), count, axis=1)])
    end = flow(system.tangent, start, take(parameters, copies), span[copies]).reshape(2 * n, n, count)
    return end[:n, 0], end[n:]


def rest_map(system: System, parameters: Values, weight: Array) -> Map:
    """One long step of the linearly implicit midpoint rule, which is stable exactly where the equilibrium is."""

    def advance(y: Array, members: Array) -> tuple[Array, Array]:
        values, scale = take(parameters, members), weight[:, members]
        jacobian, unit = system.jacobian(y, values), identity(len(y))
        scaled = jacobian * scale / scale[:, None]
        couplings = np.sqrt(abs(scaled * scaled.swapaxes(0, 1))).max(axis=(0, 1))  # Rates, in any units.
        inverse_step = np.maximum(couplings, 1e-30) / 1000
        right = np.concatenate([scaled, (system.slope(y, values) / scale)[:, None]], axis=1)
        change = solve(unit * inverse_step - scaled / 2, right) * scale[:, None]
        return y + change[:, -1], unit + change[:, :-1] / scale

    return advance


def strobe_map(system: System, parameters: Values, span: Array) -> Map:
    """The flow over whole forcing periods."""
    return lambda y, members: linearised_flow(system, y, take(parameters, members), span[members])


def return_map(system: System, parameters: Values, span: Array, normal: Array) -> Map:
    """The flow back to the section across `normal`. Each use corrects `span`, the period, in place."""

    def advance(y: Array, members: Array) -> tuple[Array, Array]:
        values, across = take(parameters, members), normal[:, members]
        image, jacobian = linearised_flow(system, y, values, span[members])
        slope = system.slope(image, values)
        across = across / add_up(across * slope)
        late = add_up(across * (image - y))
        jacobian = jacobian - slope[:, None] * product(across[None], jacobian)
        span[members] = np.fmin(np.fmax(span[members] - late, span[members] / 2), 2 * span[members])
        return image - slope * late, jacobian

    return advance
