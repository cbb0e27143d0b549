"""Rodas4: an L-stable Rosenbrock method of order 4, with an estimate and dense output of order 3.

Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.7 and VI.4. It has no Newton loop, so
every lane does the same work: one factorisation, and six solves of (1 / (GAMMA h) - J) k = f(stage) + ...
"""

import math

from dengue_kernels.linalg.sparse_lu import SparseLU
from dengue_kernels.ode.parts import Curve, LaneBlock, Method, Step
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, walk
from dengue_kernels.symbolic.sparsity import planned_jacobian
from dengue_kernels.vector.lanes import Lanes, Mask, Number, is_finite, select
from dengue_kernels.vector.program import IndexTable, count
from dengue_kernels.vector.rows import Rows, combine, each_row, local, rowwise

GAMMA = 0.25
TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# For each stage, the weights of the earlier k in its states,
A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
# those of k / h on its right side,
C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
D = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)  # and that of h df/dt.
DENSE = (
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872),
)
_LEAST_PIVOT = 1e-6  # As a share of the pivot of a short step. A smaller one magnifies rounding errors too much.


class Rodas4(Method):
    """The stiff method. The last stage's k is the difference from the embedded solution, and so the error estimate."""

    stiff = True
    exponent_now, exponent_before, greatest_growth = 0.25, 0.0, 6.0

    def step(self, block: LaneBlock, t: Lanes, h: Lanes, y: Rows, slope: Rows) -> Step:
        system, n, rate = block.coordinates, len(y), 1.0 / h
        lu, sound = _factors(block, t, y, rate * (1 / GAMMA))
        by_time = calculus.along(system.rhs, {TIME.name: ONE})
        drift = rowwise(_finite, block.in_coordinates(by_time, t, y)) if system.uses_time else None

        def solved(right: Rows) -> Rows:
            """Solve (1 / (GAMMA h) - J) x = right. The factors have further rows, whose right side is 0."""
            x = local(lu.size, unrolled=lu.unrolled)
            x.part(0, n).fill(right)
            for row in count(n, lu.size, unrolled=lu.unrolled):
                x[row] = 0.0
            lu.solve(x)
            return x.part(0, n)

        ks: list[Rows] = []
        for time, a, c, d in zip(TIMES, A, C, D):
            stage = combine(y, a, ks)
            right = combine(block.rhs(t + time * h, stage) if ks else slope, [weight * rate for weight in c], ks)
            ks.append(solved(combine(right, [d * h], [drift]) if drift and d else right))
        # Unsound factors cost a step, never an answer: the step is refused, and the next is shorter.
        spoilt = select(sound, 0.0, math.nan)
        error = rowwise(lambda k: k + spoilt, ks[-1])
        y_new = rowwise(lambda last, k: last + k, stage, error)

        def dense_output() -> Curve:
            square, cube = _dense_coefficients(ks)

            def curve(theta: Number) -> Rows:
                rest = 1.0 - theta
                return rowwise(
                    lambda old, new, p, q: old * rest + theta * (new + rest * (p + theta * q)), y, y_new, square, cube
                )

            return curve

        def dense_slope(theta: Number) -> Rows:
            of_square, of_cube = 1.0 - 2.0 * theta, theta * (2.0 - 3.0 * theta)
            return rowwise(
                lambda old, new, p, q: (new - old + of_square * p + of_cube * q) * rate,
                *(y, y_new, *_dense_coefficients(ks)),
            )

        def dense_error(theta: Number) -> Rows:
            """Estimate the interpolant's error from its defect, which is how far it misses the equations.

            An error e has the defect de/dt - J e. So the solve gives e itself in the stiff components, and in the
            others what the defect adds up to over the share GAMMA of the step.
            """
            slopes = block.rhs(t + theta * h, dense_output()(theta))
            return solved(rowwise(lambda own, wanted: own - wanted, dense_slope(theta), slopes))

        return Step(t, h, y, y_new, block.rhs(t + h, y_new), error, 1.0, dense_output, dense_slope, dense_error)


def _dense_coefficients(ks: list[Rows]) -> list[Rows]:
    """Return p and q of the interpolant (1 - theta) y + theta (y_new + (1 - theta) (p + theta q))."""
    return [combine(rowwise(lambda k, w=weights[0]: w * k, ks[0]), weights[1:], ks[1:5]) for weights in DENSE]


def _factors(block: LaneBlock, t: Lanes, y: Rows, shift: Lanes) -> tuple[SparseLU, Mask]:
    """Return the LU factors of shift - J, and the lanes in which they are sound.

    A determinant below 0 means that the step is too long for a mode that grows, which the method would then damp.
    """
    n = len(y)
    entries, plan = planned_jacobian(block.coordinates.rhs, block.coordinates.states)
    size = len(plan.order)
    lu, least = SparseLU(plan), local(size)
    values = block.in_coordinates([-entry for entry in entries.values()], t, y)
    if any(node.op in ("sqrt", "pow", "log") for node in walk(block.coordinates.rhs)):
        values = rowwise(_finite, values)
    for slot in count(0, len(lu.entries), unrolled=lu.unrolled):
        lu.entries[slot] = 0.0
    slots = IndexTable(plan.slots(entries))
    for index in count(0, len(entries), unrolled=lu.unrolled or isinstance(values, list)):
        lu.entries[slots[index]] = values[index]
    for row in each_row(n):
        lu.entries[row], least[row] = lu.entries[row] + shift, _LEAST_PIVOT * shift
    for row in count(n, size, unrolled=lu.unrolled):
        lu.entries[row], least[row] = lu.entries[row] + 1.0, _LEAST_PIVOT**2
    return lu, lu.factor(least)


def _finite(slope: Lanes) -> Lanes:
    """Replace an infinite derivative, such as that of a root at 0, by 0. Step control makes up for the error."""
    return select(is_finite(slope), slope, 0.0)
