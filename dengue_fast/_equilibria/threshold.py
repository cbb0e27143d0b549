"""Along one parameter: where R0 = 1, which way the bifurcation there goes, and the fold."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from dengue_fast._attractors import outcomes
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._equilibria.keyed import KeyedFields
from dengue_fast._equilibria.search import at_one_point, continued, equilibria
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import Formula

# Decades that are scanned on either side of the parameter's value, and the number of values. Runs are as long as the
# forcing period and as stiff as the rates, so a forced model gets a coarser scan.
_SCAN, _FORCED_SCAN = (8, 257), (3, 25)
_ROUNDING = 1e-14  # An R0 this near 1 counts as above it.
_JUMP = 1e-6  # An R0 that is no nearer 1 where it passes 1 jumps there.
_NEUTRAL, _CANCELLED = 1e-12, 1e-9  # An eigenvalue, and a quadratic coefficient, that are 0 beside their terms.
_BESIDE = np.logspace(-8, 0, 17)[:-1]  # Shares of the scan's first step, at which a short backward branch is sought.
_PIECES, _FOLD_TOLERANCE = (
    16,
    1e-12,
)  # The step past the end of a branch is cut up, until it is this share of the value.
_MOST_ROUNDS, _HOPF_ROUNDS = 200, 6
_TOWARDS_THRESHOLD = np.linspace(0.01, 0.995, 32) ** 2  # Shares of the way from the fold, at which stability is tested.


@dataclass(frozen=True)
class Fold(KeyedFields):
    """Where the endemic equilibria that exist below R0 = 1 meet and vanish."""

    value: float
    R0: float


@dataclass(frozen=True)
class Threshold(KeyedFields):
    """`value` is NaN, and `direction` None, where they do not exist; the report's notes say why."""

    parameter: str
    value: float
    direction: str | None
    fold: Fold | None
    stable_to_fold: bool | None = None  # Whether an established infection stays at a stable equilibrium up to the fold.


class _Line:
    def __init__(self, model: ModelSpec, name: str) -> None:
        self.model, self.name = model, name

    def points(self, values: Array | float) -> Points:
        values = np.atleast_1d(np.asarray(values, float))
        return analysed(Points.of(self.model, self.model.completed({self.name: values}), len(values)))

    def r0(self, values: Array | float) -> Array:
        return reproduction(self.points(values)).r0


@np.errstate(all="ignore")
def threshold(model: ModelSpec, name: str, notes: list[str]) -> Threshold:
    """The crossing nearest the parameter's value. What is missing or ambiguous is added to `notes`."""
    line, here, about = _Line(counters(model).core, name), model.parameters[name], model.quantities[name]
    decades, count = _FORCED_SCAN if line.points(here).forced[0] else _SCAN
    sizes = (abs(here) or 1.0) * np.logspace(-decades, decades, count)
    scan = np.unique(np.clip([*-sizes, 0.0, *sizes], about.low, about.high))
    excess = line.r0(scan) - 1
    excess[abs(excess) < _ROUNDING] = _ROUNDING
    roots = []
    for left in np.flatnonzero(excess[:-1] * excess[1:] < 0):
        root = brentq(
            lambda x: np.nan_to_num(line.r0(x)[0] - 1 + _ROUNDING),
            *scan[left : left + 2],
            xtol=1e-300,
            rtol=_ROUNDING,
            disp=False,
        )
        if abs(line.r0(root)[0] - 1) < _JUMP:
            roots.append((abs(np.searchsorted(scan, here) - left - 0.5), float(root), excess[left] < 0))
    if not roots:
        known = excess[np.isfinite(excess)] + 1
        reach = f": it lies between {known.min():.6g} and {known.max():.6g}" if known.size else ""
        notes.append(f"R0 does not pass through 1 for {name} from {scan[0]:.3g} to {scan[-1]:.3g}{reach}.")
        return Threshold(name, np.nan, None, None)
    (_, value, rising), *others = sorted(roots)
    if others:
        notes.append(f"R0 is also 1 at {name} = {', '.join(f'{other[1]:.7g}' for other in others)}.")

    direction = _direction(line.points(value))
    if direction is None:
        notes.append(
            "The bifurcation has no direction: the disease-free state is forced or not isolated, "
            "or the quadratic terms vanish."
        )
        return Threshold(name, value, None, None)
    below = scan[scan < value][::-1] if rising else scan[scan > value]
    fold = _fold(line, value, below, direction == "backward", notes)
    if fold is None or fold.value == value:
        return Threshold(name, value, direction, fold)
    above = scan[scan > value] if rising else scan[scan < value][::-1]
    return Threshold(name, value, direction, fold, _stable_to_fold(line, fold.value, value, above, notes))


def _stable_to_fold(line: _Line, fold: float, threshold: float, above: Array, notes: list[str]) -> bool:
    """Whether a stable endemic equilibrium exists all the way from R0 = 1 to the fold. If not, a note says more.

    `above` holds values of the parameter beyond the threshold, at which R0 > 1.
    """

    def is_stable(values: Array) -> Array:
        found = equilibria(line.points(values), None)
        return np.isin(np.arange(len(values)), found.point[(found.kind == outcomes.ENDEMIC) & found.stable])

    between = fold + (threshold - fold) * _TOWARDS_THRESHOLD
    path = np.concatenate([between, above])
    stable = is_stable(path)
    if stable[: len(between)].all():
        return True
    last_unstable = np.flatnonzero(~stable[: len(between)])[-1]
    if not stable[last_unstable:].any():
        notes.append("No endemic equilibrium is stable between the fold and R0 = 1, or beyond. Run basins to see more.")
        return False
    first_stable = last_unstable + stable[last_unstable:].argmax()
    near, far = path[first_stable - 1 : first_stable + 1]
    for _ in range(_HOPF_ROUNDS):
        steps = np.linspace(near, far, _PIECES + 1)
        place = np.append(is_stable(steps[1:-1]), True).argmax()
        near, far = steps[place : place + 2]
    notes.append(
        f"The endemic equilibrium loses its stability before the fold, in a Hopf bifurcation at {line.name} = "
        f"{far:.6g}, where R0 = {line.r0(far)[0]:.6g}. Beyond that, infection oscillates or ends: basins shows which."
    )
    return False


def _direction(points: Points) -> str | None:
    """From the sign of the centre manifold's quadratic coefficient (Castillo-Chavez and Song 2004)."""
    model, known, (faces, points) = points.model, reproduction(points), at_one_point(points)
    if known.periodic[0]:
        return None
    y = known.disease_free.state
    jacobian, sick = faces.jacobian(y, points.parameters)[..., 0], model.infected[faces.free]
    block, rest = jacobian[sick][:, sick], jacobian[~sick][:, ~sick]
    if rest.size and abs(np.linalg.eigvals(rest)).min() <= _NEUTRAL * abs(rest).max():
        return None
    left, right = (abs(vectors[:, values.real.argmax()]) for values, vectors in map(np.linalg.eig, (block.T, block)))
    w = np.zeros(len(y))
    w[faces.free[sick]], w[faces.free[~sick]] = right, -np.linalg.solve(rest, jacobian[~sick][:, sick] @ right)
    w[faces.pivots] = -faces.weights(points.parameters, 1)[..., 0] @ w
    along = calculus.direction("along", model.states)
    second = calculus.along(calculus.along(model.system.rhs, along), along)
    values = model.system.bind(y, points.parameters) | {node.name: rate for node, rate in zip(along.values(), w)}
    terms = left * Formula(second)(values, 1)[faces.free[sick], 0]
    if not abs(terms.sum()) > _CANCELLED * abs(terms).sum():
        return None
    return "backward" if terms.sum() > 0 else "forward"


def _fold(line: _Line, value: float, below: Array, backward: bool, notes: list[str]) -> Fold | None:
    """Follow the endemic equilibria that exist below R0 = 1, away from the threshold, until they end."""
    if not below.size:
        return None
    path = np.concatenate([value + (below[0] - value) * _BESIDE, below])
    path = path[np.logical_and.accumulate(line.r0(path) < 1)]
    found = equilibria(line.points(path), None)
    states, point = found.states[:, found.kind == outcomes.ENDEMIC], found.point[found.kind == outcomes.ENDEMIC]
    if not point.size:
        return Fold(value, 1.0) if backward else None
    if not backward:
        notes.append("Although the bifurcation is forward, endemic equilibria exist below R0 = 1, down to the fold.")

    last, branch = path[point.max()], states[:, point == point.max()]
    ahead = path[point.max() + 1 :]
    for _ in range(_MOST_ROUNDS):
        if not ahead.size:
            notes.append(f"There is no fold: endemic equilibria exist as far as {line.name} = {last:.6g}.")
            return None
        if abs(ahead[0] - last) <= _FOLD_TOLERANCE * max(abs(last), _FOLD_TOLERANCE * abs(value)):
            break
        steps = np.linspace(last, ahead[0], _PIECES + 1)[1:]
        states, point = continued(line.points(steps), branch)
        endemic = states[line.model.infected].any(axis=0)
        reached = point[endemic].max(initial=-1)
        if reached >= 0:
            last, branch = steps[reached], states[:, endemic & (point == reached)]
        ahead = np.append(steps[reached + 1 :][:1], ahead[int(reached >= _PIECES - 2) :])
    return Fold(float(last), float(line.r0(last)[0]))
