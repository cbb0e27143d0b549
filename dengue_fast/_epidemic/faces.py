"""The faces of the non-negative orthant that can hold equilibria, and the search for roots on them.

A face is given by its *support*: the states that are positive on it. The faces depend on a point's conserved totals,
and on which of its parameters are 0 or 1 and so switch a term off.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from dengue_fast._epidemic.face_starts import epidemic_starts, general_starts, with_small_infection
from dengue_fast._long_term.late_times import LATE
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.alive import inflows
from dengue_fast._structure.points import Points
from dengue_fast._structure.sampling import Samples, around_model
from dengue_fast._structure.totals import Totals
from dengue_fast._tolerances import NEGLIGIBLE_RATE
from dengue_kernels.arrays import Array
from dengue_kernels.roots.multistart import Roots, SearchPlan, find_roots
from dengue_kernels.symbolic.graph import Formula, Node, names_in, number, symbol, total
from dengue_kernels.symbolic.system import System, Values

MOST_FACES = 256
# A larger model gets a short search, on the faces that it has near its own parameter values. Far from them, a factor
# such as 1 - p may change its sign, and add a face for each element of an index.
MOST_STATES_SEARCHED_THOROUGHLY, _NEARBY_DECADES = 200, 0.2
_THOROUGH_STARTS = 100  # On each face.
_AFFORDABLE_STATES = 40  # Beyond so many states, a thorough search has fewer starts in proportion.
_MOST_SUPPORT_ENTRIES = 2**20  # States times supports, among those that are examined together.
_FEW_STATES = 16  # In larger models, no face is grown from a pair of states, and there are fewer samples.
_SAMPLES = 96  # The points at which the equations are tried.
_FEWER_SAMPLES = 12  # The same, for a model with many states.
_DECADES = 5  # The powers of ten by which those stray from the model's own values.


class Faces:
    """The faces that a group of points share. `group_by_faces` makes them.

    Each of the `laws` is a pivot and weights. An infinite weight stands for one of that sign that each point gives.
    `fixed` has the parameters and totals that have one special value at all the points.
    """

    def __init__(
        self, model: ModelSpec, laws: tuple[tuple[int, tuple[float, ...]], ...], fixed: tuple[tuple[str, float], ...]
    ) -> None:
        self.model, self._n, self._fixed = model, len(model.states), dict(fixed)
        self.thorough_starts = min(_THOROUGH_STARTS, _THOROUGH_STARTS * _AFFORDABLE_STATES // self._n)
        self.pivots = np.array([pivot for pivot, _ in laws], int)
        self.free = np.setdiff1d(np.arange(self._n), self.pivots)  # The states that keep their own equations.
        self._shortfalls: dict[int, Node] = {}  # For each pivot: its law's total, less the amount in the states.
        weights = []
        for index, (pivot, law) in enumerate(laws):
            own = [_weight(index, place, value) for place, value in enumerate(law)]
            amount = total(state * weight for state, weight in zip(model.system.symbols, own))
            self._shortfalls[pivot] = symbol(_total_name(index)) - amount
            weights += own
        self.pinned = self.with_totals(model.system)  # Its roots are the equilibria that have the given totals.
        self._weights = Formula(weights)
        self._further = [*names_in(weights), *map(_total_name, range(len(laws)))]
        self._plans: dict[tuple[int, bool, int], SearchPlan] = {}

    def with_totals(self, system: System) -> System:
        """Return the system with each pivot's equation replaced by the demand that its total is the given one."""
        if not self._shortfalls:
            return system
        rhs = tuple(self._shortfalls.get(place, rate) for place, rate in enumerate(system.rhs))
        return dataclasses.replace(system, rhs=rhs)

    def roots(
        self,
        points: Points,
        tries: int,
        capacity: int,
        *,
        disease_free_only: bool = False,
        starts: Array | None = None,
        known: Roots | None = None,
        system: System | None = None,
        seed: int = 0,
    ) -> Roots:
        """Return the roots that `tries` starts on each face lead to, with further arguments as in `find_roots`.

        They are those of `pinned`, or of another `system` that is made from it.
        """
        key = tries, disease_free_only, seed
        if key not in self._plans:
            self._plans[key] = self._plan(*key)
        given = np.stack([points.initial, points.turns])
        return find_roots(system or self.pinned, points.parameters, given, self._plans[key], capacity, starts, known)

    def weights(self, parameters: Values, count: int) -> Array:
        """Return the weights of the laws, with the shape (laws, n, count)."""
        return self._weights(parameters, count).reshape(len(self.pivots), self._n, count)

    @np.errstate(all="ignore")
    def jacobian(self, y: Array, parameters: Values, whole: Array | None = None) -> Array:
        """Return the Jacobian in the `free` states at fixed totals. `whole` is that in all states, if it is known."""
        whole = self.model.system.jacobian(y, parameters) if whole is None else whole
        if not self.pivots.size:
            return whole
        reduced = whole[self.free][:, self.free]
        for pivot, law in zip(self.pivots, self.weights(parameters, y.shape[1])):
            reduced -= whole[self.free, pivot][:, None] * law[self.free]
        return reduced

    @functools.cached_property
    def supports(self) -> list[Array]:
        """The masks of states that may be the positive ones at an equilibrium: disease-free first, and smallest first.

        Each face that is found is grown by one or two more states, to find the next.
        """
        n, infected = self._n, self.model.infected
        if not self.model.infection:
            return [np.ones(n, bool)]
        by_name = np.argsort(self.model.states)
        single = np.eye(n, dtype=bool)[by_name]
        pairs = itertools.combinations(single, 2) if n <= _FEW_STATES else []
        seeds = np.column_stack([*single, *(one | other for one, other in pairs)])
        found: dict[bytes, Array] = {}  # Its keys have the states in the order of their names, to break ties.
        waiting = [np.column_stack([np.zeros(n, bool), ~infected, np.ones(n, bool), seeds])]
        while waiting and len(found) < MOST_FACES:
            # Many supports cost hardly more than few, so several faces are grown at once.
            at_once = max(_MOST_SUPPORT_ENTRIES // seeds.size, 1)
            candidates, waiting = np.hstack(waiting[:at_once]), waiting[at_once:]
            viable = {face[by_name].tobytes(): face for face in self._viable(candidates).T}
            for key in sorted(viable.keys() - found.keys()):
                found[key] = viable[key]
                waiting.append(viable[key][:, None] | seeds)
        return sorted(found.values(), key=lambda face: (face[infected].any(), face.sum()))

    @functools.cached_property
    def _samples(self) -> Samples:
        count = _SAMPLES if self._n <= _FEW_STATES else _FEWER_SAMPLES
        decades = _DECADES if self._n <= MOST_STATES_SEARCHED_THOROUGHLY else _NEARBY_DECADES
        return around_model(self.model, count, decades, self._fixed, self._further)

    def _viable(self, supports: Array) -> Array:
        """Return the faces (n, count) that these supports become.

        The states that a support produces are added, and then those without any gain are dropped. A face is left out
        if the equations are undefined on it.
        """
        flows = inflows(dataclasses.replace(self.pinned, events=()))
        supports = np.unique(flows.spread(np.unique(supports, axis=1), self._samples), axis=1)
        while True:
            sustained = supports & flows.can_grow(supports, self._samples)
            if (sustained == supports).all():
                break
            supports = sustained
        y, parameters, t = self._samples.of_only_point()
        rates = self.pinned.slope(supports[:, :, None] * y[:, None], parameters, t)
        is_defined = np.asarray(np.isfinite(rates).all(axis=0))
        return supports[:, is_defined.any(axis=1)]

    def _plan(self, tries: int, disease_free_only: bool, seed: int) -> SearchPlan:
        """Return the faces to search, each with its starts."""
        states, infected, n = self.model.states, self.model.infected, self._n
        faces = [face for face in self.supports if not (disease_free_only and face[infected].any())]
        divisors = np.array([self._vanishing_sets(face) for face in faces], np.uint8).reshape(len(faces), n, n)
        with_infection = np.ascontiguousarray(divisors[:, infected].max(axis=1, initial=0))
        usual = np.zeros((len(faces), tries, 4, n))
        for starts, face, dependent in zip(usual, faces, with_infection > 0):
            if self.model.infection:
                starts[:] = epidemic_starts(states, face, infected | dependent, tries, seed)
            else:
                starts[:] = general_starts(states, tries, seed)
        has_infection = with_infection.any(axis=1).reshape(-1, 1, 1, 1)
        small = np.where(has_infection, with_small_infection(usual), np.nan)
        supports = np.array(faces, np.uint8).reshape(len(faces), n)
        return SearchPlan(supports, divisors, with_infection, np.concatenate([usual, small], axis=1).copy())

    def _vanishing_sets(self, face: Array) -> Array:
        """Return for each state (rows) the smallest set with it whose loss turns this face into another."""
        found = np.zeros((self._n, self._n), bool)
        for inner in sorted(self.supports, key=np.sum):
            if (face >= inner).all():
                found[face & ~inner] = face & ~inner
        return found


def _total_name(law: int) -> str:
    """Return the hidden parameter that holds a law's total."""
    return f"@total {law}"


def _weight_name(law: int, place: int) -> str:
    """Return the hidden parameter that holds the size of a weight which is no whole number."""
    return f"@weight {law} {place}"


def _weight(law: int, place: int, value: float) -> Node:
    return symbol(_weight_name(law, place)) * np.sign(value) if np.isinf(value) else number(value)


_cached_faces = functools.lru_cache(maxsize=256)(Faces)


def group_by_faces(points: Points, totals: Totals, population: Array) -> Iterator[tuple[Array, Faces, Points]]:
    """Yield the points in groups that have the same faces: each group's places, its faces, and its points.

    The parameters of those points also hold their totals, which are those of the states `population` (n, points).
    """
    model, weights, amounts = points.model, totals.weights, totals.of(population)
    amounts[abs(amounts) <= NEGLIGIBLE_RATE * Totals(abs(weights), totals.pivots).of(abs(population))] = 0
    given_totals = {_total_name(index): amount for index, amount in enumerate(amounts)}
    special = _special_values(points.parameters, given_totals) if model.infection else {}
    patterns = np.where(weights == weights.round(), weights, np.copysign(np.inf, weights))
    traits = np.vstack([totals.pivots, *patterns, *(row for row in special.values() if row.ndim)])
    left = np.arange(len(points))
    while left.size:
        first, same = left[0], (traits[:, left] == traits[:, left[:1]]).all(axis=0)
        at, left = left[same], left[~same]
        laws = zip(totals.pivots[:, first], patterns[..., first])
        own = {name: float(row[first] if row.ndim else row) for name, row in special.items()}
        faces = _cached_faces(
            model,
            tuple((pivot, tuple(law)) for pivot, law in laws if pivot >= 0),
            tuple((name, value) for name, value in own.items() if value >= 0),
        )
        values = {**points.parameters, **given_totals}
        for index, place in np.argwhere(np.isinf(patterns[..., first])):
            values[_weight_name(index, place)] = abs(weights[index, place])
        group = Points(model, values, points.initial)
        yield at, faces, group if len(at) == len(points) else group.take(at)


def _special_values(parameters: Values, totals: Values) -> dict[str, Array]:
    """Return the parameters that are 0 or 1 at some point, the totals that are 0 at some, and the late time.

    Each has -1 at the points where its value is an ordinary one.
    """
    found = {}
    for name, value in {**parameters, **totals}.items():
        is_special = (value == 0) | ((value == 1) & (name not in totals)) | (name == LATE.name)
        if np.any(is_special):
            found[name] = np.where(is_special, value, -1)
    return found
