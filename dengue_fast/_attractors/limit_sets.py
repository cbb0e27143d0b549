"""Where members end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array
from dengue_kernels.columns import Columns

# A name's place is its stored code. "underflow" only makes a start run again, and is given in no new result.
CAUSES = ("settled", "cap", "underflow", "step_limit", "inaccurate", "negative", "nonfinite", "event_pileup")
SETTLED, HORIZON, UNDERFLOW, STEP_LIMIT, INACCURATE, NEGATIVE, NONFINITE, EVENT_PILEUP = range(len(CAUSES))


@dataclass(frozen=True)
class Orbits(Columns):
    """Attractors, one in each column, described so that any two points on one give the same numbers."""

    kind: Array
    period: Array  # 0 for an equilibrium or irregular motion.
    state: Array  # (n, count): a point on it.
    extremes: Array  # (2 n, count): each state's greatest and least value. Under forcing, at whole periods.
    family: Array  # One of a continuum, or irregular: all such of one kind and period count as one attractor.

    @staticmethod
    def of(model: ModelSpec, state: Array, period: Array | float = 0.0, extremes: Array | None = None) -> Orbits:
        count = state.shape[1]
        extremes = np.concatenate([state, state]) if extremes is None else extremes
        period = np.full(count, period)
        kind = np.where(
            period > 0, outcomes.PERIODIC, outcomes.ENDEMIC if model.infection else outcomes.EQUILIBRIUM
        ).astype(np.int8)
        if model.infection:
            kind[~extremes[: len(state)][model.infected].any(axis=0)] = outcomes.DISEASE_FREE
        return Orbits(kind, period, state, extremes, np.zeros(count, bool))


@dataclass(frozen=True)
class LimitSets(Columns):
    orbits: Orbits  # `kind` is the outcome. The rest holds only where `listed`.
    listed: Array  # The member reached an attractor.
    cause: Array
    time: Array  # When it was found to have settled.
    evidence: Array  # For irregular motion, how many e-folds of stretching were seen.

    @staticmethod
    def undecided(n: int, count: int) -> LimitSets:
        kind, blank = np.full(count, outcomes.UNDECIDED, np.int8), np.full((3 * n + 1, count), np.nan)
        orbits = Orbits(kind, np.zeros(count), blank[:n], blank[n:-1], np.zeros(count, bool))
        return LimitSets(orbits, np.zeros(count, bool), np.full(count, HORIZON, np.int8), blank[-1], np.zeros(count))

    @property
    def outcome(self) -> Array:
        return self.orbits.kind
