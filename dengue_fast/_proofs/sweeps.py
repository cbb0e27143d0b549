"""Theorems for the points of a sweep: for boxes of points where that is quick, and else one by one."""

import functools
import threading
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_fast._progress import report_progress
from dengue_fast._proofs.attempts import attempt
from dengue_fast._proofs.checker.limits import NotProved, require
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_kernels.arrays import Array

NO_THEOREM, DIES_OUT, PERSISTS = range(3)
_SECONDS_FOR_A_POINT = 1.5
_SECONDS_IN_A_BOX = 0.04  # For each of its points, so that a box that fails costs less than they do.
# Boxes are runs of neighbouring points, halved until they are proved. They depend on the sweep alone, not on chunks.
_LARGEST_BOX, _SMALLEST_BOX = 64, 8
_MOST_RANGES = 3


class SweepProver:
    """`parameters_of` gives all parameters of some points, which are numbered from 0 up to `count`."""

    def __init__(
        self, model: ModelSpec, preset: str | None, count: int, parameters_of: Callable[[Array], Mapping[str, Any]]
    ) -> None:
        self._preset, self._count, self._parameters_of = preset, count, parameters_of
        self._in_box = functools.lru_cache(maxsize=256)(self._box_dies_out)
        self._turn = threading.Lock()  # The search holds the interpreter's lock anyway, and this way shares its boxes.
        self.obstacle = ""  # Why no point can be proved, if that is so.
        try:
            require(not model.about_series, "the model follows a series, which a proof cannot hold")
            self._plain = PlainModel(model)
            require(not model.events, "the model has events, and the theorems hold only for equations without them")
        except NotProved as error:
            self.obstacle = str(error)

    def theorems(self, points: Array, r0: Array) -> Array:
        """Return NO_THEOREM, DIES_OUT or PERSISTS for each of these points."""
        found = np.full(len(points), NO_THEOREM, np.int8)
        if self.obstacle or not len(points):
            return found
        for place, (point, values) in enumerate(zip(points.tolist(), self._values(points))):
            report_progress(place / len(points), "proving")
            with self._turn:
                if r0[place] < 1 and self._lies_in_a_proved_box(point):
                    found[place] = DIES_OUT
                elif values is not None:
                    theorem = attempt(self._plain, values, _SECONDS_FOR_A_POINT, not r0[place] > 1).theorem
                    found[place] = _verdict(theorem)
        return found

    def _values(self, points: Array) -> list[dict[str, Any] | None]:
        """Return each point's exact values, or None if one of them is not finite."""
        names = list(self._plain.model.parameters)
        parameters = self._parameters_of(points)
        rows = np.array([np.broadcast_to(parameters[name], len(points)) for name in names]).reshape(-1, len(points)).T
        return [
            self._plain.values_of_point(self._preset, dict(zip(names, row.tolist())))
            if np.isfinite(row).all()
            else None
            for row in rows
        ]

    def _lies_in_a_proved_box(self, point: int) -> bool:
        size = _LARGEST_BOX
        while size >= _SMALLEST_BOX:
            first = point - point % size
            if self._in_box(first, min(first + size, self._count)):
                return True
            size //= 2
        return False

    def _box_dies_out(self, first: int, stop: int) -> bool:
        """Return whether the infection dies out in the smallest box that holds these points."""
        each = self._values(np.arange(first, stop))
        points = [values for values in each if values is not None]
        if len(points) < max(len(each), _SMALLEST_BOX):
            return False
        varied = sorted(
            {name for values in points for name in values if any(o.get(name) != values[name] for o in points)}
        )
        if len(varied) > _MOST_RANGES:
            return False
        try:
            exact = [self._plain.exact_equations(values) for values in points]
            ends = {name: [e for q in exact for e in q.interval(q.value(name), name)] for name in varied}
        except NotProved:
            return False
        ranges = {name: [_as_text(min(values)), _as_text(max(values))] for name, values in ends.items()}
        theorem = attempt(self._plain, points[0] | ranges, _SECONDS_IN_A_BOX * len(points)).theorem
        return _verdict(theorem) == DIES_OUT


def _as_text(value: Fraction) -> str:
    return f"{value.numerator} / {value.denominator}"


def _verdict(theorem: Theorem | None) -> int:
    """`stability` counts every start with all infected states above 0, so the theorem may leave none of those out."""
    if theorem is None or any(states.isdisjoint(theorem.polytope.equations.infected) for states in theorem.present):
        return NO_THEOREM
    return DIES_OUT if theorem.claim == "dies_out" else PERSISTS
