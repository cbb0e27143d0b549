"""Where members end, and whether two ends are the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tolerances import SAME_APERIODIC_ATTRACTOR, SAME_AT_ZERO, SAME_ATTRACTOR, SAME_TIMING
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns

# A name's place is its stored code. "underflow" only makes a start run again, and is given in no new result.
CAUSES = ("settled", "cap", "underflow", "step_limit", "inaccurate", "negative", "nonfinite", "event_pileup")
SETTLED, HORIZON, UNDERFLOW, STEP_LIMIT, INACCURATE, NEGATIVE, NONFINITE, EVENT_PILEUP = range(len(CAUSES))


@dataclass(frozen=True)
class Orbits(Columns):
    """Attractors, one in each column. Any two starts that reach one equilibrium or cycle give it the same numbers."""

    kind: Array
    period: Array  # 0 for what is no cycle.
    state: Array  # (n, count): a point on it.
    greatest: Array  # (n, count): of each state, over the attractor.
    least: Array
    mean: Array
    extremes: Array  # (2 n, count): the greatest and then the least states. Of a forced cycle, at whole periods only.
    timing: Array  # (2 n, count): the order in which a cycle's states rise and fall (see `cycles.timing`), or 0.
    exponent: Array  # The largest Lyapunov exponent of motion that never repeats, and otherwise NaN.
    lifetime: Array  # For chaos that proved to be a very long transient, about how long it lasts. Otherwise infinity.
    family: Array  # It is one of a continuum. All such of one kind and period count as one attractor.
    estimated: Array  # It never repeats, and was described by one start alone: another would give other numbers.

    @staticmethod
    def of(model: ModelSpec, state: Array) -> Orbits:
        """Return the equilibria at these states (n, count)."""
        return Orbits.moving(model, state, state.copy(), state.copy(), state.copy(), 0.0)

    @staticmethod
    def moving(
        model: ModelSpec, state: Array, greatest: Array, least: Array, mean: Array, period: Array | float
    ) -> Orbits:
        """Return cycles through these states (n, count), or equilibria where the period is 0."""
        count = state.shape[1]
        period = np.full(count, period)
        steady = outcomes.ENDEMIC if model.infection else outcomes.EQUILIBRIUM
        kind = np.where(period > 0, outcomes.PERIODIC, steady).astype(np.int8)
        if model.infection:
            kind[~greatest[model.infected].any(axis=0)] = outcomes.DISEASE_FREE
        return Orbits._regular(kind, period, state, greatest, least, mean)

    @staticmethod
    def unknown(n: int, count: int) -> Orbits:
        """Return columns for members that have reached nothing yet."""
        kind = np.full(count, outcomes.UNDECIDED, np.int8)
        return Orbits._regular(kind, np.zeros(count), *np.full((4, n, count), np.nan))

    @staticmethod
    def _regular(kind: Array, period: Array, state: Array, greatest: Array, least: Array, mean: Array) -> Orbits:
        """Return columns whose other fields are those of an isolated equilibrium."""
        count, extremes = len(kind), np.concatenate([greatest, least])
        timing, flags = np.zeros(extremes.shape, np.float32), np.zeros((2, count), bool)
        exponent, lifetime = np.full(count, np.nan), np.full(count, np.inf)
        return Orbits(kind, period, state, greatest, least, mean, extremes, timing, exponent, lifetime, *flags)

    @property
    def aperiodic(self) -> Array:
        """Whether each is a torus or a chaotic attractor, with infection or without."""
        return np.asarray(~np.isnan(self.exponent))

    @property
    def _extremes_apart(self) -> list[Array]:
        return np.split(self.extremes, 2)

    def same(self, these: Array, those: Array, *, by_estimates: bool = False) -> Array:
        """Return whether each of the columns `these` is the same attractor as its partner in `those`.

        Motion that never repeats is told apart by its clouds, and members that reach one cloud get the very same
        numbers. Only with `by_estimates` are two estimates compared, which is rough.
        """
        partners, partner = np.unique(those, return_inverse=True)
        sizes = np.fmax.reduce([abs(each[:, partners]) for each in (self.greatest, self.least, *self._extremes_apart)])
        # Without infection, a state may be 0 only because others cancel, as in 1 - S - I, and hold their rounding.
        noisy = (self.kind[partners] != outcomes.ENDEMIC) | (self.extremes[:, partners] < 0).any(axis=0)
        allowed = (SAME_ATTRACTOR * sizes + SAME_AT_ZERO * noisy * sizes.max(axis=0)) * ~self.aperiodic[partners]
        same = abs(self.period[these] - self.period[those]) <= SAME_ATTRACTOR * self.period[those]
        same &= self.aperiodic[these] == self.aperiodic[those]
        for row, tolerance in zip(self.extremes, np.tile(allowed, (2, 1))):
            same &= abs(row[these] - row[those]) <= tolerance[partner]
        # Mirror images of a cycle, in which serotypes take turns in another order, may differ in nothing but timing.
        at = np.flatnonzero(same & (self.period[those] > 0))
        same[at] = (abs(self.timing[:, these[at]] - self.timing[:, those[at]]) <= SAME_TIMING).all(axis=0)
        if by_estimates:
            at = np.flatnonzero(self.estimated[these] & self.estimated[those])
            same[at] = _similar(self.take(these[at]), self.take(those[at]))
        return np.asarray(same)


def _similar(these: Orbits, those: Orbits) -> Array:
    """Return whether two estimates of aperiodic attractors have about the same means, and ranges that overlap."""
    swing = np.maximum(these.greatest - these.least, those.greatest - those.least)
    allowed = SAME_APERIODIC_ATTRACTOR * swing + SAME_ATTRACTOR * abs(those.mean)
    allowed += SAME_AT_ZERO * abs(those.greatest).max(axis=0, initial=0)
    return np.asarray((abs(these.mean - those.mean) <= allowed).all(axis=0))


@dataclass(frozen=True)
class LimitSets(Columns):
    """The end of each member."""

    orbits: Orbits  # `kind` is the outcome. The rest holds only where `listed`.
    listed: Array  # The member reached an attractor.
    cause: Array
    time: Array  # When it was found to have settled.
    evidence: Array  # For motion that never repeats: for how many e-folds of stretching it was seen to last.
    cloud: Array  # Of objects: for a pilot that found such motion, its `Cloud`. Otherwise None.

    @staticmethod
    def undecided(n: int, count: int) -> LimitSets:
        cause, time = np.full(count, HORIZON, np.int8), np.full(count, np.nan)
        listed, cloud = np.zeros(count, bool), np.full(count, None)
        return LimitSets(Orbits.unknown(n, count), listed, cause, time, np.zeros(count), cloud)

    @property
    def outcome(self) -> Array:
        return self.orbits.kind

    @property
    def settled(self) -> Array:
        return np.asarray(self.cause == SETTLED)

    def agrees_with(self, other: LimitSets) -> Array:
        """Return whether each member has the same end here as in `other`."""
        own, both = np.arange(len(self)), Orbits.join([self.orbits, other.orbits])
        isolated = self.listed & other.listed & ~self.orbits.family & ~other.orbits.family
        same = both.same(own, own + len(own), by_estimates=True)
        return np.asarray((self.outcome == other.outcome) & (same | ~isolated))
