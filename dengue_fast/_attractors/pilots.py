"""Find each point's attractors once, from a few of its starts, so that the others need only be assigned to them.

The pilots are a fixed set of each point's starts. They run in waves, and what a wave finds gets a trap before the next
one leaves. Then they run again with ever tighter steps, until their ends no longer change: that sets the tolerance for
the rest. All of this depends on the point alone, and so is the same in whichever chunk it is computed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._attractors.accuracy import Tolerances
from dengue_fast._attractors.atlas import Atlas, agree_at, count_changes
from dengue_fast._attractors.cycle_traps import traps_around
from dengue_fast._attractors.journeys import same_totals
from dengue_fast._attractors.limit_sets import HORIZON, LimitSets, Orbits
from dengue_fast._attractors.portrait import KnownTraps, PhasePortrait
from dengue_fast._attractors.settling import settle
from dengue_fast._progress import doing, report_progress
from dengue_fast._tolerances import LEAST_STEP, LOOSE_STEP, MISLABELLED_SHARE, TIGHTENING
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver

# From points and places among their starts, to the starts (n, count) and a mask of those that count.
StartsAt: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
ToleranceRule: TypeAlias = Callable[[PhasePortrait, Solver], Tolerances]

_PILOT_SHARE = 1 / 8  # This share of a point's starts are pilots,
_LEAST_PILOTS, _LEAST_BESIDE_RIVALS, _MOST_PILOTS = 64, 256, 512  # within these bounds, if it has so many.
MOSTLY_PILOTS = _LEAST_BESIDE_RIVALS  # At a point with no more starts than this, most of the work is the pilots'.
_FIRST_WAVE_BESIDE_TRAPS = 16  # Where no attractor is known, a single pilot goes first.
_GROWTH_AFTER_FINDS, _GROWTH = 3, 16  # By which factor the pilots grow after a wave that found something, or nothing.
_STARTS_FOR_SPIRAL_TRAPS, _STARTS_FOR_LOOSE_STEPS = 64, 256  # With fewer starts, these would not pay.
_TRIED_LOOSELY = 16
_PILOTS_PROGRESS = 0.5  # A pilot counts as this far done after its first run, since it may have to run again.
_EXPECTED_TIME = 1.5  # In times that the slowest pilot took.
_TRIAL_SHARE, _MOST_TRIED = 1 / 32, 8  # Where all pilots end alike, only so many are run again.
_MOST_TRIED_AS_GIVEN = 64  # So many are, where ends differ but the user has set the accuracy.
_TIGHTENING_AS_GIVEN = 1e-3
# Tightening is given up if, at the rate at which changes have fallen, the tightest step would leave this share of them.
_HOPELESS_SHARE, _LEAST_CHANGES = 0.005, 4  # That rate is trusted only while there are so many changes, or half of all.
_LEAST_GAIN = 0.1  # The rest run at a tolerance at least this much tighter than the one that the pilots confirmed.


def pilot_places(starts: int) -> Array:
    """Return which of a point's starts may be pilots, in the order in which they run. They spread over a grid."""
    stride = round(starts * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, starts) != 1:
        stride += 1
    return np.array([rank * stride % starts for rank in range(min(starts, _MOST_PILOTS))], np.int64)


@np.errstate(all="ignore")
def explore(
    portrait: PhasePortrait, starts: int, starts_at: StartsAt, solver: Solver, rule: ToleranceRule, *, tries_all: bool
) -> Atlas:
    """Run the pilots of points that have so many `starts` each, with the tolerances that the `rule` gives.

    With `tries_all`, a few pilots are run again more tightly even where all end alike. Without it, single labels are
    not wanted, and the tolerance is tightened only where the starts' outcomes differ.
    """
    crew = _Pilots(_with_larger_traps(portrait.changed(starts=starts), solver), starts_at, solver, rule)
    count, share = len(portrait.points), int(_PILOT_SHARE * starts)
    crew.send(np.full(count, max(share, _LEAST_PILOTS)))
    rivals, retried = crew.have_rivals(), np.zeros((2, count), np.int64)
    tolerances = rule(crew.portrait, solver)

    if tries_all:
        few = int(np.clip(_TRIAL_SHARE * starts, 1, _MOST_TRIED))
        if tolerances.is_final:
            retried = crew.try_as_given(np.where(rivals, _MOST_TRIED_AS_GIVEN, few), tolerances)
        else:
            tighter = np.minimum(tolerances.step, crew.loosest_step()) * TIGHTENING
            retried = crew.run_again(few * ~rivals, tolerances.with_step(tighter), keep=False)
            rivals |= retried[1] > 0
    at_stake = rivals if tries_all else rivals & crew.differ_in_outcome()
    if at_stake.any() and not tolerances.is_final:
        crew.send(at_stake * max(share, _LEAST_BESIDE_RIVALS))
        tolerances = _tightened(crew, rule(crew.portrait, solver), at_stake, retried)
    if starts >= _STARTS_FOR_LOOSE_STEPS and not tolerances.is_final:
        tolerances = crew.loosened(tolerances, ~rivals)
    return crew.atlas(tolerances, rivals, retried)


def _with_larger_traps(portrait: PhasePortrait, solver: Solver) -> PhasePortrait:
    """Add a large trap around each slow spiral, if there are enough starts to pay for that."""
    spirals = portrait.traps.take(portrait.traps.spiral_time > 0)
    if portrait.starts < _STARTS_FOR_SPIRAL_TRAPS or not spirals:
        return portrait
    larger = traps_around(portrait, spirals.point, spirals.orbits, solver, spirals.spiral_time)
    return portrait if larger is None else portrait.with_traps(larger)


def _tightened(crew: _Pilots, tolerances: Tolerances, which: Array, retried: Array) -> Tolerances:
    """Tighten the tolerance at these points until the pilots' ends stop changing, or it is clear that they never will.

    The last comparison at each point is noted in `retried`.
    """
    step, chosen, before = tolerances.step, tolerances.step.copy(), np.full(len(which), np.inf)
    while which.any():
        tighter = step * TIGHTENING
        counts = crew.run_again(which * _MOST_PILOTS, tolerances.with_step(tighter), keep=True)
        retried[:, which] = counts[:, which]
        tried, changed = counts
        # If none of m ends changed, about one in m is wrong at most, and fewer in proportion to a tighter step.
        agreed = which & (changed == 0)
        chosen[agreed] = (step * np.clip(tried * MISLABELLED_SHARE, TIGHTENING, _LEAST_GAIN))[agreed]
        rounds_left = np.floor(np.log(LEAST_STEP / tighter) / np.log(TIGHTENING))
        left_at_last = changed * (changed / before) ** rounds_left
        stalled = (changed >= np.clip(tried / 2, 2, _LEAST_CHANGES)) & (left_at_last > _HOPELESS_SHARE * tried)
        hopeless = which & ~agreed & (stalled | (rounds_left < 1))
        chosen[hopeless] = step[hopeless]
        which, step, before = which & ~agreed & ~hopeless, tighter, changed
    return tolerances.with_step(chosen)


class _Pilots:
    """The pilots that have run so far. Arrays have a last axis of pilots, in the order in which they ran."""

    def __init__(self, portrait: PhasePortrait, starts_at: StartsAt, solver: Solver, rule: ToleranceRule) -> None:
        self.portrait, self._starts_at, self._solver, self._rule = portrait, starts_at, solver, rule
        n, count = portrait.points.initial.shape
        self._places = pilot_places(portrait.starts)
        self._sent = np.zeros(count, int)  # For each point.
        self._found_something = np.zeros(count, bool)  # For each point, in its last wave.
        self._point, self._rank, self._step = np.empty(0, int), np.empty(0, int), np.empty(0)
        self._start, self._ends = np.empty((n, 0)), LimitSets.undecided(n, 0)
        # The equilibria and cycles that are known, whether or not they have a trap.
        self._known, self._known_at = portrait.traps.orbits, portrait.traps.point
        self._awaits_trap = np.zeros(len(self._known_at), bool)

    def send(self, wanted: Array) -> None:
        """Run further waves, until each point has sent so many pilots, or all its starts."""
        wanted = np.minimum(wanted, len(self._places))
        while (self._sent < wanted).any():
            first_wave = np.where(self.portrait.has_traps, _FIRST_WAVE_BESIDE_TRAPS, 1)
            growth = np.where(self._found_something, _GROWTH_AFTER_FINDS, _GROWTH)
            stop = np.maximum(np.minimum(np.where(self._sent, self._sent * growth, first_wave), wanted), self._sent)
            ranks = np.arange(stop.max())
            point, rank = np.nonzero((ranks >= self._sent[:, None]) & (ranks < stop[:, None]))
            start, counts = self._starts_at(point, self._places[rank])
            point, rank, start = point[counts], rank[counts], start[:, counts]
            tolerances = self._rule(self.portrait, self._solver)
            known_before = self._count_known()
            with doing(f"following pilot starts, after {len(self._point):,}"):
                ends = settle(self.portrait, point, start, self._solver, tolerances, learn=self._learn_attractors)
            self._learn(point, ends, has_more=stop < self.portrait.starts)
            found = self._count_known() > known_before
            self._found_something = np.where(stop > self._sent, found, self._found_something)
            self._sent = stop
            report_progress(_PILOTS_PROGRESS * stop.sum() / (len(stop) * self.portrait.starts))
            self._point, self._rank = np.append(self._point, point), np.append(self._rank, rank)
            self._step = np.append(self._step, tolerances.step[point])
            self._start, self._ends = np.hstack([self._start, start]), LimitSets.join([self._ends, ends])

    def run_again(self, most: Array, tolerances: Tolerances, *, keep: bool) -> Array:
        """Run each point's first pilots again, up to so many, and return the changes as `count_changes` does.

        With `keep`, the new ends take the place of the old.
        """
        step = tolerances.step[self._point]
        at = self._first(most, self._ends.settled & (self._step > 2 * step))
        point = self._point[at]
        self._build_traps(point)
        with doing(f"following {len(at):,} pilot starts again at a tolerance of {step[at].min(initial=1):.0e}"):
            learn = self._learn_attractors if keep else None
            again = settle(self.portrait, point, self._start[:, at], self._solver, tolerances, learn=learn)
        if keep:
            self._learn(point, again, has_more=most > 0)
        counts = count_changes(point, self._ends.take(at), again, len(most))
        if keep:
            self._ends.put(at[again.settled], again.take(again.settled))
            self._step[at] = step[at]
        return counts

    def loosened(self, tolerances: Tolerances, which: Array) -> Tolerances:
        """Return looser tolerances at those of these points whose first pilots reach the same trap with them, in time.

        Where a point has one attractor only, an error on the way there does no harm.
        """
        portrait, step = self.portrait, np.full(len(which), LOOSE_STEP)
        np.minimum.at(step, portrait.traps.point, portrait.traps.step)
        which = which & portrait.has_traps & (portrait.dwell == 0) & (step > 2 * tolerances.step)
        which &= ~np.isin(np.arange(len(which)), self._point[~self._ends.settled])
        at = self._first(which * _TRIED_LOOSELY, self._ends.listed)
        point, loose = self._point[at], dataclasses.replace(tolerances, step=step, is_final=True)
        in_time = portrait.changed(horizon=np.minimum(portrait.horizon, portrait.expected_time), open_ended=False)
        again = settle(in_time, point, self._start[:, at], self._solver, loose)
        places = np.arange(len(which))
        sound = np.isin(places, point) & ~np.isin(places, point[~self._ends.take(at).agrees_with(again)])
        return tolerances.with_step(np.where(sound, step, tolerances.step))

    def loosest_step(self) -> Array:
        """Return for each point the loosest tolerance with which one of its pilots ran."""
        loosest = np.zeros(len(self._sent))
        np.maximum.at(loosest, self._point, self._step)
        return loosest

    def _first(self, most: Array, eligible: Array) -> Array:
        """Return the first of each point's pilots that are `eligible`, up to so many."""
        at = np.flatnonzero(eligible)
        at = at[np.argsort(self._point[at], kind="stable")]
        point = self._point[at]
        return at[np.arange(len(at)) - np.searchsorted(point, point) < most[point]]

    def try_as_given(self, most: Array, tolerances: Tolerances) -> Array:
        """Return the changes among each point's first pilots, with half the user's step or a much tighter tolerance."""
        solver, at = self._solver, self._first(most, self._ends.settled)
        if solver.given_step and solver.dt:
            solver = dataclasses.replace(solver, dt=solver.dt / 2)
        tighter = tolerances.with_step(np.maximum(tolerances.step * _TIGHTENING_AS_GIVEN, LEAST_STEP))
        self._build_traps(self._point[at])
        again = settle(self.portrait, self._point[at], self._start[:, at], solver, tighter)
        return count_changes(self._point[at], self._ends.take(at), again, len(most))

    def _usual_ends(self) -> tuple[Array, Array]:
        """Return the pilots that reached an attractor or escaped, and for each point the first of them, or -1."""
        decided = np.flatnonzero(self._ends.listed | (self._ends.outcome == outcomes.UNBOUNDED))
        points, first = np.unique(self._point[decided], return_index=True)
        usual = np.full(len(self._sent), -1)
        usual[points] = decided[first]
        return decided, usual

    def have_rivals(self) -> Array:
        """Return for each point whether a start has more than one end to go to."""
        decided, usual = self._usual_ends()
        odd = decided[~agree_at(self._ends, decided, self._ends, usual[self._point[decided]])]
        rivals = np.isin(np.arange(len(usual)), self._point[odd])
        traps = self.portrait.traps
        differs = (traps.orbits.state != traps.orbits.state[:, self.portrait.first_trap[traps.point]]).any(axis=0)
        return np.asarray(rivals | (self.portrait.count_traps(differs) > 0))

    def differ_in_outcome(self) -> Array:
        """Return for each point whether its traps and its pilots' ends are of more than one kind."""
        (decided, _), traps = self._usual_ends(), self.portrait.traps
        seen = np.zeros((len(self._sent), len(outcomes.OUTCOMES)), bool)
        seen[self._point[decided], self._ends.outcome[decided]] = seen[traps.point, traps.orbits.kind] = True
        return np.asarray(seen.sum(axis=1) > 1)

    def atlas(self, tolerances: Tolerances, rivals: Array, retried: Array) -> Atlas:
        key = self._point * self.portrait.starts + self._places[self._rank]
        order = np.argsort(key)
        usual = np.append(np.argsort(order), -1)[np.where(rivals, -1, self._usual_ends()[1])]
        return Atlas(self.portrait, tolerances, key[order], self._ends.take(order), usual, retried)

    def _count_known(self) -> Array:
        """Return how many attractors each point is known to have."""
        points = np.append(self._known_at, np.array([cloud.point for cloud in self.portrait.clouds], int))
        return np.bincount(points, minlength=len(self._sent))

    def _learn(self, point: Array, ends: LimitSets, has_more: Array) -> None:
        """Add to the portrait what a whole wave of pilots has shown.

        A new cycle gets its trap now only if its point `has_more` starts to follow. Otherwise that may never pay.
        """
        portrait = self.portrait
        expected, regular = portrait.expected_time.copy(), ends.listed & ~ends.orbits.aperiodic
        # A pilot that no trap took in the expected time has waited so long for nothing.
        needed = np.where(ends.time > expected[point], ends.time - expected[point], ends.time)
        np.maximum.at(expected, point[regular], _EXPECTED_TIME * needed[regular])
        gave_up = np.isin(np.arange(len(expected)), point[ends.cause == HORIZON])
        self.portrait = portrait.changed(expected_time=expected, hopeless=portrait.hopeless | gave_up)
        self._learn_cycles(point, ends)
        self._learn_clouds(point, ends)
        self._build_traps(np.flatnonzero(has_more))

    def _learn_attractors(self, point: Array, ends: LimitSets) -> tuple[PhasePortrait, Array]:
        """Give traps to the attractors that these pilots have found. This is a `settling.Learner`."""
        before = self.portrait.trap_counts
        self._learn_cycles(point, ends)
        self._learn_clouds(point, ends)
        self._build_traps(point)
        return self.portrait, (self.portrait.trap_counts > before)[point]

    def _learn_cycles(self, point: Array, ends: LimitSets) -> None:
        """Note each new cycle. Of a family, only one member is noted: a trap is for its totals alone."""
        portrait, orbits = self.portrait, ends.orbits
        is_cycle = ends.listed & ~orbits.aperiodic & ((orbits.period > 0) | (portrait.points.period[point] > 0))
        waiting, at = np.flatnonzero(is_cycle), np.empty(0, np.int64)
        while (waiting := waiting[~self._is_known(point[waiting], orbits.take(waiting))]).size:
            first = waiting[np.unique(point[waiting], return_index=True)[1]]
            self._known = Orbits.join([self._known, orbits.take(first)])
            self._known_at = np.append(self._known_at, point[first])
            at, waiting = np.append(at, first), np.setdiff1d(waiting, first)
        if at.size:
            self._note_sizes(point[at], orbits.take(at))
            self._awaits_trap = np.append(self._awaits_trap, np.ones(at.size, bool))

    def _build_traps(self, points: Array) -> None:
        """Give a trap to each cycle of these points that awaits one."""
        at = np.flatnonzero(self._awaits_trap & np.isin(self._known_at, points))
        if at.size:
            self._awaits_trap[at] = False
            traps = traps_around(self.portrait, self._known_at[at], self._known.take(at), self._solver)
            if traps is not None:
                self.portrait = self.portrait.with_traps(_for_one_set_of_totals(self.portrait, traps))

    def _is_known(self, point: Array, orbits: Orbits) -> Array:
        """Return whether each orbit is among the known ones of its point. A family is, once one of its kind is."""
        order = np.argsort(self._known_at, kind="stable")
        first, stop = (np.searchsorted(self._known_at[order], point, side) for side in ("left", "right"))
        both, known = Orbits.join([orbits, self._known]), np.zeros(len(point), bool)
        for offset in range((stop - first).max(initial=0)):
            at = np.flatnonzero((first + offset < stop) & ~known)
            other = len(point) + order[first[at] + offset]
            same_period = np.isclose(both.period[at], both.period[other], rtol=0.1, atol=0)
            in_family = both.family[at] & both.family[other] & same_period & (both.kind[at] == both.kind[other])
            known[at] = both.same(at, other) | in_family
        return known

    def _learn_clouds(self, point: Array, ends: LimitSets) -> None:
        """List each new torus or chaotic attractor. Pilots that found the same one get the same description."""
        for pilot in np.flatnonzero(ends.cloud != None):  # noqa: E711
            found = ends.cloud[pilot]
            cloud = next((known for known in self.portrait.clouds if known.is_same_as(found)), None)
            if cloud is None:
                cloud = dataclasses.replace(found, orbit=found.orbit.changed(estimated=np.zeros(1, bool)))
                self.portrait = self.portrait.changed(clouds=(*self.portrait.clouds, cloud))
                self._note_sizes(point[[pilot]], cloud.orbit)
            ends.orbits.put(np.array([pilot]), cloud.orbit)
            ends.listed[pilot], ends.evidence[pilot], ends.cloud[pilot] = cloud.attracts, cloud.evidence, None

    def _note_sizes(self, point: Array, orbits: Orbits) -> None:
        """Take the typical size of states that had none from these attractors."""
        size = np.where(orbits.least >= 0, orbits.mean, np.maximum(orbits.greatest, -orbits.least))
        least = np.full(self.portrait.typical.shape, np.nan).T
        np.fmin.at(least, point, np.where(size > 1e-12 * size.max(axis=0), size, np.nan).T)
        typical = self.portrait.typical
        self.portrait = self.portrait.changed(typical=np.where(np.isnan(typical), least.T, typical))


def _for_one_set_of_totals(portrait: PhasePortrait, traps: KnownTraps) -> KnownTraps:
    """Return those new traps that have the totals of their point's first trap, as `Journeys.may_be_trapped` expects."""
    together = portrait.with_traps(traps)
    state, first = traps.orbits.state, together.traps.orbits.state[:, together.first_trap[traps.point]]
    totals = portrait.points.totals.take(traps.point)
    return traps.take(same_totals(totals, state, first, abs(state).max(axis=0, initial=0)))
