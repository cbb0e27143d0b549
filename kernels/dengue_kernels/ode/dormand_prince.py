"""The Dormand–Prince 5(4) pair and its dense output.

Dormand and Prince (1980), J. Comput. Appl. Math. 6, 19-26. The interpolant is Shampine's, in the form
of Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.6.
"""

from collections.abc import Callable
from typing import Any

from dengue_kernels.vector.lanes import Lanes, combine, spliced

C2, C3, C4, C5 = 1 / 5, 3 / 10, 4 / 5, 8 / 9
A21 = 1 / 5
A31, A32 = 3 / 40, 9 / 40
A41, A42, A43 = 44 / 45, -56 / 15, 32 / 9
A51, A52, A53, A54 = 19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729
A61, A62, A63, A64, A65 = 9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656
B1, B3, B4, B5, B6 = 35 / 384, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84
# The fifth-order weights minus the fourth-order ones.
E1, E3, E4, E5, E6, E7 = 71 / 57600, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40
D1, D3, D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
D5, D6, D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423


def make_step(rhs: Callable[..., Lanes]) -> Any:
    @spliced
    def step(t: Lanes, h: Lanes, y: Lanes, k1: Lanes, c: Lanes) -> tuple[Lanes, ...]:
        """The new state, its error estimate divided by E7 h, and the slopes k3 to k7; k7 is the next k1."""
        k2 = rhs(t + C2 * h, combine(y, (h * A21,), (k1,)), c)
        k3 = rhs(t + C3 * h, combine(y, (h * A31, h * A32), (k1, k2)), c)
        k4 = rhs(t + C4 * h, combine(y, (h * A41, h * A42, h * A43), (k1, k2, k3)), c)
        k5 = rhs(t + C5 * h, combine(y, (h * A51, h * A52, h * A53, h * A54), (k1, k2, k3, k4)), c)
        k6 = rhs(t + h, combine(y, (h * A61, h * A62, h * A63, h * A64, h * A65), (k1, k2, k3, k4, k5)), c)
        y_new = combine(y, (h * B1, h * B3, h * B4, h * B5, h * B6), (k1, k3, k4, k5, k6))
        k7 = rhs(t + h, y_new, c)
        error = combine(k7, (E1 / E7, E3 / E7, E4 / E7, E5 / E7, E6 / E7), (k1, k3, k4, k5, k6))
        return y_new, error, k3, k4, k5, k6, k7

    return step


@spliced
def interpolant(
    h: Lanes, y: Lanes, y_new: Lanes, k1: Lanes, k3: Lanes, k4: Lanes, k5: Lanes, k6: Lanes, k7: Lanes
) -> tuple[Lanes, ...]:
    """Coefficients for `interpolate`."""
    change = y_new - y
    bulge = h * k1 - change
    quartic = h * (D1 * k1 + D3 * k3 + D4 * k4 + D5 * k5 + D6 * k6 + D7 * k7)
    return y, change, bulge, change - h * k7 - bulge, quartic


@spliced
def interpolate(r: tuple[Lanes, ...], theta: Lanes) -> Lanes:
    """The state at the fraction theta of a step."""
    rest = 1.0 - theta
    return r[0] + theta * (r[1] + rest * (r[2] + theta * (r[3] + rest * r[4])))
