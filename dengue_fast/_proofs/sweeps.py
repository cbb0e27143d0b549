"""Theorems for the points of a sweep: for boxes of points where that pays, and else one by one.

A proof of extinction for a box costs about as much as one for its hardest point, but a search that fails uses up all
its effort. So a box is tried only if R0 is below 1 at its corners, and its point with the greatest R0 has a proof. A
box that fails is halved. Which boxes are tried depends on the sweep alone, and not on its chunks or workers.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._model.spec import ModelSpec
from dengue_fast._progress import report_progress
from dengue_fast._proofs.attempts import Attempt, attempt
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.readings import compare_readings
from dengue_fast._structure.points import Points
from dengue_kernels.arrays import Array

NO_THEOREM, DIES_OUT, PERSISTS = range(3)
_EFFORT = 1.5  # Seconds, for a point or a box.
_BLOCK = 256  # Boxes are made within each run of so many points.
_SMALLEST_BOX = 8  # Points.
_SHARE_FOR_A_BOX = 0.25  # Of the effort that its points would take if each were as hard as the hardest.
_MOST_RANGES = 3

Box: TypeAlias = tuple[int, ...]  # The places of some points in their block.


class SweepProver:
    """`parameters_of` gives all parameters of some points, which are numbered from 0 up to `count`."""

    def __init__(
        self, model: ModelSpec, preset: str | None, count: int, parameters_of: Callable[[Array], Mapping[str, Any]]
    ) -> None:
        self._preset, self._count, self._parameters_of = preset, count, parameters_of
        self._block = functools.lru_cache(maxsize=4)(self._new_block)
        self._turn = threading.Lock()  # The search holds the interpreter's lock anyway, and this way shares its boxes.
        self.obstacle = ""  # Why no point can be proved, if that is so.
        try:
            require(not model.about_series, "the model follows a series, which a proof cannot hold")
            self._plain = PlainModel(model)
            require(not model.events, "the model has events, and the theorems hold only for equations without them")
        except NotProved as error:
            self.obstacle = str(error)

    def theorems(self, points: Array) -> Array:
        """Return NO_THEOREM, DIES_OUT or PERSISTS for each of these points."""
        found = np.full(len(points), NO_THEOREM, np.int8)
        for place, point in enumerate([] if self.obstacle else points.tolist()):
            report_progress(place / len(points), "proving")
            with self._turn:
                found[place] = self._block(point // _BLOCK).verdict(point % _BLOCK)
        return found

    def _new_block(self, number: int) -> "_PointBlock":
        points = np.arange(number * _BLOCK, min((number + 1) * _BLOCK, self._count))
        given = self._parameters_of(points)
        parameters = {name: np.broadcast_to(given[name], len(points)) for name in self._plain.model.parameters}
        return _PointBlock(self._plain, self._preset, parameters, len(points))


class _PointBlock:
    """Consecutive points of a sweep, and what has been proved of them."""

    def __init__(self, plain: PlainModel, preset: str | None, parameters: Mapping[str, Array], count: int) -> None:
        self._plain, self._preset, self._parameters = plain, preset, parameters
        points = Points.of(plain.model, parameters, count)
        self._is_valid = points.valid
        self._r0 = reproduction(points).r0  # It only guides the search.
        self._values = functools.cache(self._values_of)
        self._ranges = functools.cache(self._ranges_of)
        self._halves = functools.cache(self._halves_of)
        self._alone = functools.cache(self._attempt_alone)
        self._proved = functools.cache(self._proof_for_box)

    def verdict(self, point: int) -> int:
        """Return NO_THEOREM, DIES_OUT or PERSISTS."""
        if not self._is_valid[point]:
            return NO_THEOREM
        box = tuple(np.flatnonzero((self._r0 < 1) & self._is_valid).tolist())
        while point in box and len(box) >= _SMALLEST_BOX:
            theorem = self._proved(box)
            if theorem is not None and self._covers(theorem, box, point):
                return DIES_OUT
            box = next(half for half in self._halves(box) if point in half)
        return _verdict(self._alone(point).theorem)

    def _values_of(self, point: int) -> dict[str, Any]:
        parameters = {name: float(column[point]) for name, column in self._parameters.items()}
        return self._plain.values_of_point(self._preset, parameters)

    def _attempt_alone(self, point: int) -> Attempt:
        return attempt(self._plain, self._values(point), _EFFORT, not self._r0[point] > 1)

    def _ranges_of(self, box: Box) -> dict[str, list[str]]:
        """Return the least and the greatest value of each parameter that the sweep varies among these points."""
        first, *others = map(self._values, box)
        varied = {name for values in others for name, _ in values.items() ^ first.items()}
        columns = {name: self._parameters[name][list(box)] for name in sorted(varied)}
        return {name: [repr(float(column.min())), repr(float(column.max()))] for name, column in columns.items()}

    def _halves_of(self, box: Box) -> tuple[Box, Box]:
        """Split the points by the parameter that takes the most values among them."""
        columns = [self._parameters[name] for name in self._ranges(box)]
        column = max(columns, key=lambda each: len(set(each[list(box)])), default=self._r0)
        ordered = sorted(box, key=lambda point: column[point])
        return tuple(ordered[: len(box) // 2]), tuple(ordered[len(box) // 2 :])

    def _proof_for_box(self, box: Box) -> Theorem | None:
        """Return a theorem of extinction for all values in the smallest box that holds these points."""
        ranges, values = self._ranges(box), self._values(box[0])
        if len(ranges) > _MOST_RANGES:
            return None
        corners = [
            self._plain.in_floating_point(values | dict(zip(ranges, ends))).parameters
            for ends in itertools.product(*ranges.values())
        ]
        parameters = {name: np.array([corner[name] for corner in corners]) for name in self._parameters}
        if not (reproduction(Points.of(self._plain.model, parameters, len(corners))).r0 < 1).all():
            return None
        hardest = self._alone(max(box, key=lambda point: self._r0[point]))
        effort = min(_EFFORT, _SHARE_FOR_A_BOX * len(box) * hardest.effort)
        if _verdict(hardest.theorem) != DIES_OUT or effort < hardest.effort * 2 ** (len(ranges) - 1):
            return None  # The work grows with the number of corners.
        theorem = attempt(self._plain, values | ranges, effort).theorem
        return theorem if _verdict(theorem) == DIES_OUT else None

    def _covers(self, theorem: Theorem, box: Box, point: int) -> bool:
        """Return whether the point's exact values lie in the box, and its two readings agree."""
        try:
            equations = self._plain.exact_equations(self._values(point))
            for name, (low, high) in self._ranges(box).items():
                least, greatest = equations.interval(equations.value(name), name)
                require(Fraction(low) <= least and greatest <= Fraction(high), "the point is just outside the box")
            compare_readings(self._plain, self._values(point), theorem.polytope.sizes)
        except NotProved:
            return False
        return True


def _verdict(theorem: Theorem | None) -> int:
    """`stability` counts every start with all infected states above 0, so the theorem may leave none of those out."""
    if theorem is None or any(states.isdisjoint(theorem.polytope.equations.infected) for states in theorem.present):
        return NO_THEOREM
    return DIES_OUT if theorem.claim == "dies_out" else PERSISTS
