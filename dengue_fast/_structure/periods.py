"""The period of a model's forcing, derived from the form of its equations.

Time can repeat only through a sine or cosine, a floor (and so `mod`), a series with `repeat`, or an event with `every`.
Each of those is a *cycle*, and the period is their least common multiple. That everything else repeats too is shown by
following each expression's *drift*: its mean rate of growth in time. `mod(t, 7)` is `t - 7 * floor(t / 7)`, and has a
drift of 1 - 7 / 7 = 0. No expression is ever compared at sample times, so no pulse is too brief to be seen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.symbolic import hoisting
from dengue_kernels.symbolic.graph import TIME, Formula, Node, dependents, fold, walk
from dengue_kernels.symbolic.system import Values

MOST_MULTIPLES = 400  # A common period is at most this many times the longest cycle.
_WHOLE_TOLERANCE = 1e-9  # A count of cycles is whole to within this share of itself.
_DRIFT_TOLERANCE = 1e-12  # Two drifts that differ by this share of their size cancel.
_TYPED_TOLERANCE = 2.5e-5  # A stated period may have been rounded by this share, as 6.2832 is.
_TYPED_DIGITS = 12  # A length that differs only by rounding from a number of this many digits is that number.
_WAVES = ("sin", "cos")


@dataclass(frozen=True)
class Cycle:
    """One thing in a model that repeats."""

    source: Node | int  # A sine, cosine, floor or series in the equations, or the place of an event among the events.
    length: Array  # (points,)


@dataclass(frozen=True)
class ForcingCycles:
    """How some equations depend on time, at each of some parameter points."""

    cycles: list[Cycle]
    repeats: Array  # (points,): whether time enters through the cycles alone.
    period: Array  # (points,): NaN where the equations do not repeat, or the cycles have no short common multiple.


@np.errstate(all="ignore")
def derive_forcing(
    graphs: Sequence[Node], states: Sequence[Node], rounds: Sequence[Cycle], parameters: Values, stated: Array
) -> ForcingCycles:
    """Return the forcing of `graphs` at some parameter points. `rounds` are the cycles of the events that repeat.

    `stated` (points,) is the model's own `period`, or NaN. It is used wherever the equations do repeat after it.
    """
    found, repeats = _find_cycles(graphs, states, parameters, len(stated))
    cycles = [*(Cycle(cycle.source, _fitted(cycle.length, stated)) for cycle in found), *rounds]
    period = _common_multiple(np.array([np.full(len(stated), np.nan), *(cycle.length for cycle in cycles)]))
    period = np.where(_repeats_after_half(graphs, cycles, period), period / 2, period)
    period = np.where(is_multiple(stated, period), stated, period)
    return ForcingCycles(cycles, repeats, np.where(repeats & (period > 0), period, np.nan))


@np.errstate(all="ignore")
def is_multiple(stated: Array, length: Array) -> Array:
    """Whether a period that a user typed is a whole number of times `length`, allowing for its rounding."""
    counts = stated / length
    return np.asarray(abs(counts - np.round(counts)) <= _TYPED_TOLERANCE * counts)


def _fitted(length: Array, stated: Array) -> Array:
    """Return the length, made to fit twice the stated period exactly if only rounding keeps it from that."""
    return np.where(is_multiple(2 * stated, length), 2 * stated / np.round(2 * stated / length), length)


def _find_cycles(
    graphs: Sequence[Node], states: Sequence[Node], parameters: Values, count: int
) -> tuple[list[Cycle], Array]:
    """Return the cycles in the graphs, and the points at which every graph has a drift of 0."""
    timed = dependents(graphs, [TIME])
    nodes = hoisting.constants(graphs, [TIME, *states])
    constants = dict(zip(nodes, Formula(nodes)(parameters, count)))
    drifts: dict[Node, Array] = {TIME: np.ones(count)}
    zero, cycles = np.zeros(count), []

    def factor(node: Node) -> Array:
        """The value of a node that is the same at all times and states, and NaN for any other."""
        return np.full(count, node.value) if node.op == "number" else constants.get(node, np.full(count, np.nan))

    for node in walk(graphs):
        if node not in timed or node is TIME:
            continue
        of_arguments = [drifts.get(argument, zero) for argument in node.args]
        drifts[node] = _drift(node.op, of_arguments, [factor(argument) for argument in node.args])
        if node.op == "lookup" and not node.args[0].value.repeats:
            drifts[node] = np.full(count, np.nan)
        elif node.op == "lookup":
            cycles.append(Cycle(node, _length(node.args[0].value.span, of_arguments[1])))
        elif node.op in (*_WAVES, "floor"):
            cycles.append(Cycle(node, _as_typed(_length(1 if node.op == "floor" else math.tau, of_arguments[0]))))
    return cycles, np.all([zero == 0, *(drifts.get(graph, zero) == 0 for graph in graphs)], axis=0)


def _drift(operation: str, drifts: list[Array], factors: list[Array]) -> Array:
    """Return the drift of an operation's result, from those of its arguments.

    It is NaN where the result is not of the form `drift * t + something periodic`.
    """
    first, last = drifts[0], drifts[-1]
    match operation:
        case "add":
            return _difference(first, -last)
        case "sub":
            return _difference(first, last)
        case "neg":
            return -first
        case "floor" | "held":
            return first
        case "mul":
            return np.where(first == 0, 0, first * factors[1]) + np.where(last == 0, 0, last * factors[0])
        case "div":
            return np.where(last == 0, np.where(first == 0, 0, first / factors[1]), np.nan)
        case "sin" | "cos" | "lookup":
            return 0 * np.sum(drifts, axis=0)
        case "lt" | "le" | "eq":
            return np.where(_difference(first, last) == 0, 0, np.nan)
        case "min" | "max":
            return np.where(_difference(first, last) == 0, first, np.nan)
        case "where":
            return np.where((first == 0) & (_difference(drifts[1], last) == 0), last, np.nan)
    return np.where(np.all(np.equal(drifts, 0), axis=0), 0, np.nan)


def _difference(first: Array, second: Array) -> Array:
    return np.where(abs(first - second) <= _DRIFT_TOLERANCE * abs(first), 0.0, first - second)


def _length(turn: float, speed: Array) -> Array:
    """Return the time that an argument with this drift takes to grow by `turn`, or NaN if it does not grow."""
    return np.where(speed != 0, turn / abs(speed), np.nan)


def _as_typed(length: Array) -> Array:
    """Undo the rounding error in a length such as 2 pi / (2 pi / 365)."""
    scale = 10.0 ** (_TYPED_DIGITS - np.ceil(np.log10(length)))
    typed = np.round(length * scale) / scale
    return np.where(abs(typed - length) <= 4 * np.spacing(length), typed, length)


def _common_multiple(lengths: Array) -> Array:
    """Return the least common multiple of each column of `lengths` (cycles, points), in which a NaN plays no part."""
    longest, found = np.fmax.reduce(lengths), np.full(lengths.shape[1], np.nan)
    waiting = np.flatnonzero(np.isfinite(longest))
    for multiple in range(1, MOST_MULTIPLES + 1):
        if not waiting.size:
            break
        counts = multiple * longest[waiting] / lengths[:, waiting]
        fits = ~(abs(counts - np.round(counts)) > _WHOLE_TOLERANCE * counts).any(axis=0)
        found[waiting[fits]] = multiple * longest[waiting[fits]]
        waiting = waiting[~fits]
    return found


def _repeats_after_half(graphs: Sequence[Node], cycles: Sequence[Cycle], period: Array) -> Array:
    """Return the points at which the graphs already repeat after half the period.

    That is so where the waves that then change sign are squared, as in `sin(pi * t / 365)^2`. Half a period later, each
    node is the same (1), has the opposite sign (-1), or is neither (0).
    """
    odd = {cycle.source: np.round(period / cycle.length) % 2 == 1 for cycle in cycles}
    if not any(isinstance(source, Node) and source.op in _WAVES for source in odd):
        return np.zeros(len(period), bool)
    same = np.ones(len(period))

    def sign(node: Node, signs: list[Array]) -> Array:
        if not signs:
            return same
        if node.op in _WAVES:
            return np.where(odd.get(node, False), -1, 1) * (signs[0] if node.op == "sin" else abs(signs[0]))
        if node.op in ("mul", "div"):
            return np.asarray(signs[0] * signs[1])
        if node.op in ("add", "sub", "neg"):
            return np.where(signs[0] == signs[-1], signs[0], 0)
        if node.op == "abs":
            return abs(signs[0])
        return np.where(np.all(np.equal(signs, 1), axis=0) & np.logical_not(odd.get(node, False)), 1, 0)

    events_repeat = [~is_odd for source, is_odd in odd.items() if not isinstance(source, Node)]
    return np.asarray(np.all([*(each == 1 for each in fold(graphs, sign)), *events_repeat], axis=0))
