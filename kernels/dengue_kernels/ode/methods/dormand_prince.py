"""The Dormand–Prince 5(4) pair and its dense output.

Dormand and Prince (1980), J. Comput. Appl. Math. 6, 19-26. The interpolant is Shampine's, in the form
of Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.6.
"""

from dengue_kernels.ode.parts import Curve, LaneBlock, Method, Step
from dengue_kernels.vector.lanes import Lanes, Number
from dengue_kernels.vector.rows import Rows, combine, rowwise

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


class DormandPrince(Method):
    """The explicit method. Its seventh stage is the slope at the step's end, which the next step starts from."""

    exponent_now, exponent_before, greatest_growth = 0.17, 0.04, 10.0

    def step(self, block: LaneBlock, t: Lanes, h: Lanes, y: Rows, slope: Rows) -> Step:
        """Take one trial step of fifth order, with an estimate of its error and an interpolant of fourth order."""
        rhs, k1 = block.rhs, slope
        k2 = rhs(t + C2 * h, combine(y, (h * A21,), (k1,)))
        k3 = rhs(t + C3 * h, combine(y, (h * A31, h * A32), (k1, k2)))
        k4 = rhs(t + C4 * h, combine(y, (h * A41, h * A42, h * A43), (k1, k2, k3)))
        k5 = rhs(t + C5 * h, combine(y, (h * A51, h * A52, h * A53, h * A54), (k1, k2, k3, k4)))
        k6 = rhs(t + h, combine(y, (h * A61, h * A62, h * A63, h * A64, h * A65), (k1, k2, k3, k4, k5)))
        y_new = combine(y, (h * B1, h * B3, h * B4, h * B5, h * B6), (k1, k3, k4, k5, k6))
        k7 = rhs(t + h, y_new)
        error = combine(k7, (E1 / E7, E3 / E7, E4 / E7, E5 / E7, E6 / E7), (k1, k3, k4, k5, k6))

        def dense_output() -> Curve:
            change = rowwise(lambda old, new: new - old, y, y_new)
            bulge = rowwise(lambda change, first: h * first - change, change, k1)
            cubic = rowwise(lambda change, last, bulge: change - h * last - bulge, change, k7, bulge)
            quartic = rowwise(
                lambda *k: h * (D1 * k[0] + D3 * k[1] + D4 * k[2] + D5 * k[3] + D6 * k[4] + D7 * k[5]),
                *(k1, k3, k4, k5, k6, k7),
            )

            def curve(theta: Number) -> Rows:
                rest = 1.0 - theta
                return rowwise(
                    lambda *r: r[0] + theta * (r[1] + rest * (r[2] + theta * (r[3] + rest * r[4]))),
                    *(y, change, bulge, cubic, quartic),
                )

            return curve

        return Step(t, h, y, y_new, k7, error, -E7 * h, dense_output)
