"""What the pilots of some points have shown, and how the other starts are assigned to those attractors."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dengue_fast._attractors.accuracy import Tolerances
from dengue_fast._attractors.limit_sets import LimitSets
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._attractors.settling import settle
from dengue_fast._progress import doing, report_progress
from dengue_fast._tolerances import TIGHTENING
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

_FIRST_BLOCK, _BLOCK_SECONDS = 256, 1.0  # Progress moves after each block of starts. No result depends on them.


@dataclass(frozen=True)
class Atlas:
    """What the pilots of some points have shown."""

    portrait: PhasePortrait  # With the attractors that they found.
    tolerances: Tolerances  # For the other starts.
    pilots: Array  # Each as point * starts + its place among the starts, in rising order.
    ends: LimitSets  # Of each pilot.
    usual_end: Array  # For each point whose pilots all end alike, the place of one of them in `ends`; or else -1.
    retried: Array  # (2, points): how many starts were run again in the last comparison, and how many then changed.

    def assign(self, point: Array, sample: Array, start: Array, solver: Solver) -> tuple[LimitSets, Array]:
        """Return the ends of some starts (n, count), and what they add to `retried`.

        `sample` is each one's place among the starts of its point, or -1 for a start that is none of them. A start
        that ends elsewhere than all the pilots did is run again more tightly.
        """
        ends, key = LimitSets.undecided(*start.shape), point * self.portrait.starts + sample
        place = np.searchsorted(self.pilots, key)
        is_pilot = (np.append(self.pilots, -1)[place] == key) & (sample >= 0)
        ends.put(is_pilot, self.ends.take(place[is_pilot]))
        rest = np.flatnonzero(~is_pilot)
        with doing("following starts"):
            for block in _blocks(rest, len(point)):
                ends.put(block, settle(self.portrait, point[block], start[:, block], solver, self.tolerances))

        retried = np.zeros(self.retried.shape, np.int64)
        rest = rest[ends.listed[rest] & (self.usual_end[point[rest]] >= 0)]
        odd = rest[~agree_at(ends, rest, self.ends, self.usual_end[point[rest]])]
        if odd.size and not self.tolerances.is_final:
            tighter = self.tolerances.with_step(self.tolerances.step * TIGHTENING)
            again = settle(self.portrait, point[odd], start[:, odd], solver, tighter)
            retried = count_changes(point[odd], ends.take(odd), again, len(self.usual_end))
            ends.put(odd[again.settled], again.take(again.settled))
        return ends, retried


def _blocks(waiting: Array, total: int) -> Iterator[Array]:
    """Yield the waiting members in blocks of about a second, and report the share of the `total` that is done."""
    length = _FIRST_BLOCK
    while waiting.size:
        report_progress(1 - len(waiting) / total)
        began = time.perf_counter()
        yield waiting[:length]
        waiting = waiting[length:]
        length = max(int(length * _BLOCK_SECONDS / (time.perf_counter() - began + 1e-9)), _FIRST_BLOCK)


def agree_at(these: LimitSets, at: Array, those: LimitSets, partners: Array) -> Array:
    """Return whether the ends `at` agree with their partners. Most have the very same numbers, and are quick."""
    agree = (these.orbits.state[:, at] == those.orbits.state[:, partners]).all(axis=0)
    agree[~agree] = these.take(at[~agree]).agrees_with(those.take(partners[~agree]))
    return np.asarray(agree)


def count_changes(point: Array, before: LimitSets, after: LimitSets, points: int) -> Array:
    """Return for each point (2, points) how many starts settled both times, and how many of those ended otherwise."""
    tried = before.settled & after.settled
    changed = tried & ~before.agrees_with(after)
    return np.array([np.bincount(point[which], minlength=points) for which in (tried, changed)])
