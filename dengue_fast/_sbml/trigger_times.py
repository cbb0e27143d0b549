"""Find the time of an SBML trigger that turns true once, at a time that is known from the start.

Only the trigger's form is looked at, never a parameter's value, so what is found holds for every member of a sweep.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from dengue_fast._language.functions import as_written
from dengue_fast._model.interventions import NO_TIME
from dengue_fast._sbml.mathml import with_numbers
from dengue_kernels.symbolic import calculus
from dengue_kernels.symbolic.graph import ONE, TIME, ZERO, Node, apply, dependents, names_in, substitute, walk

_LINEAR = ("add", "sub", "neg", "mul", "div")


@dataclass(frozen=True)
class _TimeBound:
    """A comparison of the time with a constant."""

    time: Node
    op: str  # "lt", "le" or "eq".
    is_start: bool  # Whether it turns true at that time, rather than false.


@dataclass(frozen=True)
class TriggerTime:
    """When a trigger turns true. All are expressions of parameters."""

    time: Node
    conditions: tuple[Node, ...]  # It does so only where all of these hold.
    ends: tuple[_TimeBound, ...]  # It turns false again at the first of these.
    just_after: Node | None  # Where this holds, it is still false at `time` itself, as with time > 9.

    @property
    def never_comes(self) -> bool:
        return any(with_numbers(condition) is ZERO for condition in self.conditions)

    def scheduled(self, delay: Node = ZERO, *, persistent: bool = True) -> Node:
        """Return the time at which its event acts, as the key `at` takes it.

        An event that is not persistent acts only if its trigger still holds after the delay.
        """
        time = self.time + delay
        latest, strict = self.time if persistent else time, self.just_after is not None
        in_time = [apply("lt" if strict or end.op == "lt" else "le", latest, end.time) for end in self.ends]
        for condition in (*self.conditions, *in_time):
            if with_numbers(condition) is not ONE:
                time = apply("where", condition, time, NO_TIME)
        return time


def trigger_time(
    trigger: Node, fires_at_start: bool, expanded: Callable[[Node], Node], varying: Collection[str]
) -> TriggerTime | None:
    """Return when the trigger turns true, or None if that is not one time that parameters alone decide.

    `expanded` writes out the definitions in an expression, and `varying` names all that can change during a run.
    """
    bounds, conditions = [], []
    for part in _conjuncts(trigger):
        if set(varying).isdisjoint(names_in([expanded(part)])):
            conditions.append(part)
        elif bound := _as_bound(part, expanded, varying):
            bounds.append(bound)
        else:
            return None
    starts = [bound for bound in bounds if bound.is_start]
    if len(starts) != 1:
        return None

    time, op = starts[0].time, starts[0].op
    not_before_0 = apply("le", 0, time)
    just_after = ONE if op == "lt" else None
    if not fires_at_start:  # A trigger that holds at t = 0 has not turned true.
        conditions.append(not_before_0 if op == "lt" else apply("lt", 0, time))
    elif op == "eq":
        conditions.append(not_before_0)
    elif with_numbers(not_before_0) is not ONE:  # A trigger that holds at t = 0 fires then.
        time, just_after = apply("max", time, 0), not_before_0 if op == "lt" else None
    return TriggerTime(time, tuple(conditions), tuple(bound for bound in bounds if not bound.is_start), just_after)


def _as_bound(comparison: Node, expanded: Callable[[Node], Node], varying: Collection[str]) -> _TimeBound | None:
    """Solve a comparison for the time, if it is linear in that with a fixed slope, and nothing else in it varies."""
    if comparison.op not in ("lt", "le", "eq"):
        return None
    left, right = comparison.args
    excess = expanded(right - left)  # The comparison holds where this is above 0.
    if set(varying).intersection(names_in([excess])) != {TIME.name}:
        return None
    if any(node.args and node.op not in _LINEAR for node in dependents([excess], [TIME])):
        return None
    (slope,) = calculus.along([excess], {TIME.name: ONE})
    fixed_slope = with_numbers(slope)
    if fixed_slope.op != "number" or fixed_slope is ZERO:
        return None
    rises = fixed_slope.value > 0
    moving, other = (right, left) if rises else (left, right)
    if expanded(moving) is TIME and TIME not in walk([expanded(other)]):
        time = other
    else:
        time = -substitute([excess], {TIME.name: ZERO})[0] / slope
    return _TimeBound(time, comparison.op, is_start=rises or comparison.op == "eq")


def _conjuncts(condition: Node) -> Iterator[Node]:
    """Yield the parts that "and" joins."""
    op, args = as_written(condition)
    if op == "and":
        for arg in args:
            yield from _conjuncts(arg)
    else:
        yield condition
