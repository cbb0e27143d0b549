"""Where each start ends, and the share of starts that each attractor takes."""

from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors import limit_sets, outcomes
from dengue_fast._attractors.limit_sets import LimitSets, Orbits
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._job import MISSING, Legend, Part, Parts, Slab, Tally, Variable
from dengue_fast._stability import slots
from dengue_fast._stability.counting import OutcomeCounts
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_fast._tasks import common
from dengue_fast._tasks.many_starts import SettlingJob, upper_bound
from dengue_kernels.arrays import Array

_STATISTICS = {"min": "least", "max": "greatest", "mean": "mean"}
_EXPONENT = "attractor_lyapunov_exponent"


class BasinsJob(SettlingJob):
    """Runs each start until it settles, and gives each point's attractors and the share of starts that each takes."""

    marker = "outcome"
    per_member = ("@column", "@time")

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        model, members, self._capacity = self.model, self.member_dims, self.sweep.output.max_attractors
        each = self.point_dims + self.extend("attractor", self._capacity)
        declared = {
            "outcome": Variable(members, "where the start ends", dtype=np.int8, flags=outcomes.OUTCOMES),
            "outcome_cause": Variable(members, "why it is undecided or failed", dtype=np.int8, flags=limit_sets.CAUSES),
            "attractor_id": Variable(members, "place along attractor, or -1", dtype=np.int16),
            "settling_time": Variable(members, "time by which it was shown to have settled", model.time_unit),
            "basin_fraction": Variable(each, "share of the starts that reach the attractor", "1"),
            "basin_fraction_low": Variable(each, "lower end of the 95% Clopper-Pearson interval", "1"),
            "basin_fraction_high": Variable(each, "upper end of the 95% Clopper-Pearson interval", "1"),
            "attractor_kind": Variable(each, "kind of attractor", dtype=np.int8, flags=outcomes.OUTCOMES, padded=True),
            "attractor_period": Variable(each, "period of the cycle", model.time_unit),
            "sensitive_fraction": Variable(
                self.point_dims, "share of a sample whose end changes with the tolerance", "1"
            ),
            "attractor_overflow": Variable(self.point_dims, "there are more attractors than places", dtype=np.bool_),
        }
        for name, variable in declared.items():
            self.declare(name, variable)
        for state in model.states:
            about = model.quantities[state]
            described = about.description or state
            self.declare(f"attractor_{state}", Variable(each, f"{described} on the attractor", about.units))
        # A model's own names win: the state S_max, for one, keeps attractor_S_max from the greatest S.
        self._statistics = {
            f"attractor_{state}_{suffix}": (place, suffix)
            for place, state in enumerate(model.states)
            for suffix in _STATISTICS
            if self._is_free(f"attractor_{state}_{suffix}")
        }
        for name, (place, suffix) in self._statistics.items():
            about = model.quantities[model.states[place]]
            text = f"{_STATISTICS[suffix]} {about.description or model.states[place]} over the attractor"
            self.declare(name, Variable(each, text, about.units))
        self._has_exponent = self._is_free(_EXPONENT)
        if self._has_exponent:
            text = "largest Lyapunov exponent of motion that never repeats"
            self.declare(_EXPONENT, Variable(each, text, model.time_unit and f"1/{model.time_unit}"))

    def _is_free(self, name: str) -> bool:
        return name not in self.variables and name not in self.sizes

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Settle the starts in the range, and return the distinct ends, with the one that each start has reached."""
        first, analysis, point, owned = self.locate(start, stop)
        indices = np.arange(start, stop)
        members = self.ensemble.members(indices)
        y = self.counters.stripped(members.start)
        ends, retried = analysis.atlas.assign(point, indices % self.starts, y, self.solver)
        retried[:, owned] += analysis.atlas.retried[:, owned]
        laps = analysis.laps(ends.orbits, point)
        endings, column = OutcomeCounts.of(
            ends, point + first, indices, np.ones_like(point), laps, members.start[:0]
        ).merged()
        return {
            **self.inputs(start, stop, members),
            **self.r0_arrays(analysis, owned),
            **OutcomeCounts.join([endings, self._known(analysis, first, owned)]).arrays(),
            "@column": column.astype(np.int32),
            "@time": ends.time,
            "@retried": retried,
        }

    def _known(self, analysis: PointAnalysis, first: int, owned: Array) -> OutcomeCounts:
        """Return the stable equilibria, as ends that no start has reached yet.

        They are listed whether or not a start reaches them, unless the starts' totals differ.
        """
        found, n = analysis.equilibria, len(self.counters.core.states)
        at = np.flatnonzero(found.stable & np.isin(found.point, owned) & ~analysis.portrait.mixed[found.point])
        ends, none = LimitSets.undecided(n, len(at)), np.zeros(len(at), np.int64)
        ends.orbits.put(np.arange(len(at)), Orbits.of(self.counters.core, found.states[:, at]))
        ends.listed[:], ends.cause[:] = True, limit_sets.SETTLED
        point = found.point[at]
        ends.orbits.family[:] = analysis.portrait.points.totals.count[point] > 0
        laps = analysis.laps(ends.orbits, point)
        rank = np.where(ends.orbits.family, self.size, -1)  # A family is shown by a start's own end, if it has one.
        return OutcomeCounts.of(ends, point + first, rank, none, laps, np.empty((0, len(at))))

    def label(self, part: Part, legend: Legend) -> Iterator[Slab]:
        ends = {name: values[part.arrays["@column"]] for name, values in legend.arrays.items()}
        yield from (Slab(name, part.start, values) for name, values in ends.items())
        settled = ends["outcome_cause"] == limit_sets.SETTLED
        yield Slab("settling_time", part.start, np.where(settled, part.arrays["@time"], np.nan))

    def assemble(self, parts: Parts, tally: Tally) -> Iterator[Slab | Legend]:
        """Merge the ends of all parts into each point's attractors, and yield those and a legend for each part."""
        small = list(parts())
        endings, column = OutcomeCounts.from_arrays(part.arrays for part in small).concluded()
        place = slots.places(endings, [self.sizes[dim] for dim in self.point_dims], self._capacity)
        labels = {"outcome": endings.kind, "outcome_cause": endings.cause, "attractor_id": place}
        for part in small:
            here, column = np.split(column, [len(part.arrays["@point"])])
            yield Legend(part.start, {name: values[here] for name, values in labels.items()})

        complete = self.complete(small)
        yield from self.fractions(endings, complete, tally)
        yield self._sensitivity(small, complete, tally)
        overflow = np.bincount(endings.point[endings.listed & (place == MISSING)], minlength=self.point_count) > 0
        tally.counts["points"]["overflow"] = int(overflow.sum())
        yield Slab("attractor_overflow", 0, overflow)

        shown, place = endings.take(place != MISSING), place[place != MISSING]
        known = np.where(complete[shown.point], 1.0, np.nan)
        columns = {
            "basin_fraction": known * shown.count / self.starts,
            "basin_fraction_low": known * (1 - upper_bound(self.starts - shown.count, self.starts, 0.975)),
            "basin_fraction_high": known * upper_bound(shown.count, self.starts, 0.975),
            "attractor_kind": shown.kind,
            "attractor_period": np.where(shown.orbits.period > 0, shown.orbits.period, np.nan),
            **self._descriptions(shown),
        }
        for name, values in columns.items():
            table = np.full((self.point_count, self._capacity), self.variables[name].blank, self.variables[name].dtype)
            table[shown.point, place] = values
            yield Slab(name, 0, table)

    def _sensitivity(self, parts: list[Part], complete: Array, tally: Tally) -> Slab:
        """Return the share of the starts that were run again whose end then changed."""
        counts = np.zeros((2, self.point_count), np.int64)
        for part in parts:
            if (retried := part.arrays.get("@retried")) is not None:
                counts[:, part.start // self.starts :][:, : retried.shape[1]] += retried
        tried, changed = counts
        tally.counts["points"]["sensitive"] = int((changed > 0).sum())
        tally.counts["retried"].update(tried=int(tried[changed > 0].sum()), changed=int(changed.sum()))
        return Slab("sensitive_fraction", 0, changed / np.where(complete & (tried > 0), tried, np.nan))

    def _descriptions(self, shown: OutcomeCounts) -> dict[str, Array]:
        """Return a point on each attractor, and its statistics. A counter that keeps growing is NaN."""
        orbits = shown.orbits
        state, statistics = orbits.state, {"min": orbits.least, "max": orbits.greatest, "mean": orbits.mean}
        if len(state) < len(self.model.states):
            points = self.ensemble.points(shown.point * self.starts)
            state = self.counters.restored(state, points.initial, points.parameters)
            statistics = {suffix: self.counters.filled(values, state) for suffix, values in statistics.items()}
        found = {f"attractor_{name}": row for name, row in zip(self.model.states, state)}
        found |= {name: statistics[suffix][place] for name, (place, suffix) in self._statistics.items()}
        return found | ({_EXPONENT: orbits.exponent} if self._has_exponent else {})

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        """Return a headline that counts the starts by outcome, and advice on what is in doubt."""
        advice = self.advice(tally)
        if sensitive := tally.counts["points"]["sensitive"]:
            retried = tally.counts["retried"]
            advice.append(
                f"At {common.counted(sensitive, 'point')}, {retried['changed']:,} of {retried['tried']:,} starts that "
                "were run again more tightly reached another attractor. The shares hold within their error, but the "
                "labels of single starts are noise: see sensitive_fraction."
            )
        if crowded := tally.counts["points"]["overflow"]:
            advice.append(
                f"{common.counted(crowded, 'point')} with more than {self._capacity} attractors. "
                "Raise max_attractors under [output]."
            )
        attractors = common.counted(tally.counts["attractor_kind"].total(), "attractor")
        return (
            f"{common.counted(self.size, 'start')}: {common.listing(tally.counts['outcome'])}; {attractors}",
            advice,
        )
