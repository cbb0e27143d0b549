"""For each parameter point, look hard for a start that ends elsewhere than the others."""

from collections.abc import Iterator

import numpy as np

from dengue_fast._attractors import accuracy, outcomes
from dengue_fast._attractors.portrait import PhasePortrait
from dengue_fast._ensemble import region
from dengue_fast._ensemble.recipe import Recipe
from dengue_fast._epidemic.disease_free import invadable
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._errors import InputError, suggest
from dengue_fast._job import MISSING, Parts, Slab, Tally, Variable
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._model.settings import known_name
from dengue_fast._stability import conditions, judging, probes
from dengue_fast._stability.confirming import confirmed_ends
from dengue_fast._stability.counting import OutcomeCounts
from dengue_fast._stability.point_analysis import PointAnalysis
from dengue_fast._structure.points import Points
from dengue_fast._tasks import common
from dengue_fast._tasks.many_starts import SettlingJob, upper_bound
from dengue_kernels.arrays import Array
from dengue_kernels.ode.solver import Solver
from dengue_kernels.scramble import uniform
from dengue_kernels.symbolic.system import take

_CONFIDENCE = 0.95
_BOX = 254  # Samples from which the box of a general ODE's starts is taken, with the first and the last.


class StabilityJob(SettlingJob):
    """Searches each point for starts that end elsewhere than the others, and gives a verdict on global stability."""

    marker = "verdict"
    tries_all = False
    starts_at_equilibria = True

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        model, dims, origin = self.model, self.point_dims, recipe.origin
        self.declare("verdict", Variable(dims, "where all starts end", dtype=np.int8, flags=outcomes.VERDICTS))
        self.declare(
            "miss_bound", Variable(dims, "95% upper bound on the share that misses the commonest attractor", "1")
        )
        self.declare(
            "starts_counted", Variable(dims, "sampled starts inside the region, with infection", dtype=np.int64)
        )
        self._declare_states("counterexample", "at a start that does not end as R0 predicts")
        if model.infection:
            self.declare(
                "disease_verdict",
                Variable(dims, "what becomes of the infection", dtype=np.int8, flags=judging.DISEASE_VERDICTS),
            )
            self.declare(
                "castillo_chavez_violations",
                Variable(dims, "share of points where infection outgrows its linearisation", "1"),
            )
        self._critical = self.sweep.output.critical and normal_name(self.sweep.output.critical)
        if self._critical is not None:
            if bare_name(self._critical).strip() in model.notation.indexed:
                self._critical = known_name(model, self._critical, model.names, f"{origin}: output.critical")
            if self._critical not in model.infection:
                raise InputError(
                    f"{origin}: output.critical '{self._critical}' is no infected state. "
                    f"{suggest(self._critical, model.infection)}"
                )
            about = model.quantities[self._critical]
            self.declare(f"critical_{self._critical}", Variable(dims, "least introduction that persists", about.units))
        self._lyapunov = self.sweep.lyapunov and conditions.LyapunovFunction(
            self.final_model, self.sweep.lyapunov.function, f"{origin}: lyapunov.function"
        )
        if self._lyapunov:
            self.declare("lyapunov_violations", Variable(dims, "share of points where the function rises", "1"))
            self.declare("lyapunov_rise", Variable(dims, "fastest rise of the function"))
            self._declare_states("lyapunov_worst", "where the function rises fastest")
        self._theorems = None
        if self.sweep.output.prove:
            from dengue_fast._stability.theorems import PointTheorems  # Only such a run pays for the import.

            self._theorems = PointTheorems(self, self.starts, origin)

    def _declare_states(self, prefix: str, text: str) -> None:
        """Declare a variable `{prefix}_{state}` for each state, at each point. `text` ends its description."""
        for state in self.model.states:
            about = self.model.quantities[state]
            self.declare(
                f"{prefix}_{state}", Variable(self.point_dims, f"{about.description or state} {text}", about.units)
            )

    def keeps(self, dims: tuple[str, ...]) -> bool:
        """Keep only the inputs that vary between points, since the result says nothing of single starts."""
        return set(dims) <= set(self.point_dims)

    def counted_starts(self, points: Points, point: Array, y: Array) -> Array:
        """Return which of the starts y, which lack the counters, are in the region and have every infection."""
        inside = region.contains(points.model, y, take(points.parameters, point))
        return inside & (y[points.model.infected] > 0).all(axis=0)

    def tolerance_rule(self, portrait: PhasePortrait, solver: Solver) -> accuracy.Tolerances:
        """Return the tolerances for settling. Without R0, any start could be a counterexample, so they are fine."""
        return (accuracy.coarse if self.model.infection else accuracy.fine)(portrait, solver)

    def compute(self, start: int, stop: int) -> dict[str, Array]:
        """Settle the sampled starts in the range and some searching ones, and test the conditions for stability."""
        first, analysis, point, owned = self.locate(start, stop)
        indices = np.arange(start, stop)
        members = self.ensemble.members(indices)
        kept = self.counters.kept
        counts = self.counted_starts(analysis.portrait.points, point, members.start[kept])
        whole, point, sample = members.start[:, counts], point[counts], indices[counts] % self.starts
        y = whole[kept]

        extra, owner = probes.searching_starts(analysis, owned)
        wanted = self.counted_starts(analysis.portrait.points, owner, extra) & self._in_sampled_box(
            extra, owner + first
        )
        extra, owner = extra[:, wanted], owner[wanted]
        starts, points = np.hstack([whole, self.counters.filled(extra, 0.0)]), np.concatenate([point, owner])
        known = analysis.reproduction
        elsewhere = analysis.portrait.mixed | (
            known is not None and invadable(analysis.portrait.points, known.disease_free)
        )
        samples = np.append(sample, np.full(len(owner), -1))
        ends = confirmed_ends(analysis, points, samples, starts[kept], self.solver, elsewhere)
        rank = np.concatenate([sample, self.starts + np.arange(len(owner))])  # Only their order within a point matters.
        laps = analysis.laps(ends.orbits, points)
        endings, _ = OutcomeCounts.of(
            ends, points + first, rank, (rank < self.starts).astype(np.int64), laps, starts
        ).merged()

        arrays = {**self.inputs(start, stop, members), **self.r0_arrays(analysis, owned), **endings.arrays()}
        if self._critical:
            state = self.counters.core.states.index(self._critical)
            arrays[f"critical_{self._critical}"] = probes.critical_amount(analysis, owned, state, self.solver)
        size, t = len(analysis.portrait.points), conditions.phases(analysis, point, sample)
        if analysis.reproduction:
            arrays["@R0"] = analysis.reproduction.r0[owned]
            if self._theorems:
                arrays |= self._theorems.arrays(first + owned)
            arrays["@own_R0"] = first + owned[elsewhere[owned]]
            arrays["@outgrowing"] = np.bincount(point, conditions.outgrows_linearisation(analysis, point, y, t), size)
        if self._lyapunov:
            rise = self._lyapunov.rise(analysis, point, y, t)
            arrays["@rising"] = np.bincount(point, np.sign(rise), size)
            found = np.concatenate(
                [np.vstack([point, sample, rise, whole]), self._climbed(analysis, first, owned)], axis=1
            )
            found[0] += first
            arrays["@worst"] = _highest(found)
        return arrays

    def _in_sampled_box(self, y: Array, point: Array) -> Array:
        """Return which of the starts y lie in the box that their point's sampled starts span.

        That box is the region of a general ODE without [region]. For any other model, all starts pass.
        """
        if self.model.infection or self.model.region:
            return np.ones(len(point), bool)
        tried = (np.append(uniform(10, np.arange(_BOX)), [0, 1 - 1e-15]) * self.starts).astype(np.int64)
        starts = self.ensemble.members((point[:, None] * self.starts + tried).ravel()).start
        starts = self.counters.stripped(starts).reshape(*y.shape, len(tried))
        return ((y >= starts.min(axis=2)) & (y <= starts.max(axis=2))).all(axis=0)

    def _climbed(self, analysis: PointAnalysis, first: int, owned: Array) -> Array:
        """Search each point for the state at which the Lyapunov function rises fastest, apart from the sample.

        Return a column for each point, which holds the point, a rank, the rise and the state.
        """

        def columns(unit: Array) -> Array:
            assert self._lyapunov
            point = np.repeat(owned, unit.shape[2])
            flat = unit.reshape(len(unit), len(point))
            whole = self.ensemble.members((point + first) * self.starts, flat[:-1]).start
            y = self.counters.stripped(whole)
            rise = self._lyapunov.rise(analysis, point, y, flat[-1] * analysis.portrait.points.period[point])
            rise = np.where(self.counted_starts(analysis.portrait.points, point, y), rise, np.nan)
            return np.vstack([point, np.full(len(point), self.starts), rise, whole])

        best = conditions.climb(
            lambda unit: columns(unit)[2].reshape(unit.shape[1:]), self.ensemble.freedom + 1, len(owned)
        )
        return columns(best[:, :, None])

    def assemble(self, parts: Parts, tally: Tally) -> Iterator[Slab]:
        """Merge the ends of all parts, and yield each point's verdicts, its counterexample and its violations."""
        stored, size = list(parts()), self.point_count
        sums = {name: np.zeros(size) for name in ("@outgrowing", "@rising") if name in stored[0].arrays}
        r0 = np.full(size, np.nan)
        for part in stored:
            for name, total in sums.items():
                total[part.start // self.starts :][: len(part.arrays[name])] += part.arrays[name]
            if self.model.infection:
                r0[self.offset("R0", part.start) :][: len(part.arrays["@R0"])] = part.arrays["@R0"]

        endings, _ = OutcomeCounts.from_arrays(part.arrays for part in stored).concluded()
        complete, counted = self.complete(stored), np.bincount(endings.point, endings.count, size)
        trials = np.where(complete & (counted > 0), counted, np.nan)
        tally.counts["points"]["empty"] = int((complete & (counted == 0)).sum())
        yield from self.fractions(endings, complete, tally)
        yield Slab("starts_counted", 0, counted.astype(np.int64))
        decided = ~np.isin(endings.kind, (outcomes.UNDECIDED, outcomes.FAILED))
        ends, unsure = endings.take(decided), np.isnan(trials) | np.isin(np.arange(size), endings.point[~decided])
        missed = upper_bound(trials - judging.commonest(ends, size), trials, _CONFIDENCE)
        yield Slab("verdict", 0, np.where(complete, judging.verdict(ends, unsure), MISSING))
        yield Slab("miss_bound", 0, np.where(np.isnan(trials), np.nan, missed))
        own = np.concatenate([part.arrays.get("@own_R0", []) for part in stored])
        yield from self._counterexamples(ends, r0, own, tally)
        if self.model.infection:
            verdicts = np.where(complete, judging.disease_verdict(ends, unsure), MISSING)
            if self._theorems:
                verdicts, proved = self._theorems.combined(stored, verdicts, tally)
                yield Slab("proved", 0, proved)
            yield Slab("disease_verdict", 0, verdicts)
            yield Slab("castillo_chavez_violations", 0, sums["@outgrowing"] / trials)
        if self._lyapunov:
            worst = _highest(np.concatenate([part.arrays["@worst"] for part in stored], axis=1))
            tally.counts["points"].update(rising=worst.shape[1], undefined=int(np.isnan(sums["@rising"]).sum()))
            yield Slab("lyapunov_violations", 0, sums["@rising"] / trials)
            names = ["lyapunov_rise", *(f"lyapunov_worst_{state}" for state in self.model.states)]
            yield from self._scattered(names, worst[0].astype(int), worst[2:])

    def _counterexamples(self, ends: OutcomeCounts, r0: Array, own: Array, tally: Tally) -> Iterator[Slab]:
        """Yield for each point the first start, if any, that does not end as R0 or the other starts predict.

        At the points `own`, R0 is not for every start's population. A start must then defy its own R0 too.
        """

        def defies(some: OutcomeCounts, number: Array) -> Array:
            lasts = (number > 1) & ~some.orbits.family  # On a line of equilibria, R0 > 1 means one outbreak.
            return np.where(some.kind == outcomes.DISEASE_FREE, lasts, number < 1)

        if self.model.infection:
            offends = defies(ends, r0[ends.point])
            if (at := np.flatnonzero(offends & np.isin(ends.point, own))).size:
                parameters = self.ensemble.points(ends.point[at] * self.starts).parameters
                offends[at] = defies(ends.take(at), reproduction(Points(self.model, parameters, ends.start[:, at])).r0)
        else:  # Without R0, any end but the commonest.
            usual = np.flatnonzero(ends.count == judging.commonest(ends, self.point_count)[ends.point])
            offends = ~np.isin(np.arange(len(ends)), usual[np.unique(ends.point[usual], return_index=True)[1]])
        point, first = np.unique(ends.point[offends], return_index=True)
        tally.counts["points"]["refuted"] = len(point)
        yield from self._scattered(
            [f"counterexample_{s}" for s in self.model.states], point, ends.start[:, offends][:, first]
        )

    def _scattered(self, names: list[str], point: Array, rows: Array) -> Iterator[Slab]:
        """Yield a slab for each name, which has that name's row at these points and NaN at all others."""
        for name, row in zip(names, rows):
            values = np.full(self.point_count, np.nan)
            values[point] = row
            yield Slab(name, 0, values)

    def summary(self, tally: Tally) -> tuple[str, list[str]]:
        """Return a headline that counts the points by verdict, and advice on those that could not be judged."""
        notes = {
            "empty": "no start lies inside the region with every infected state above 0. Change [initial]",
            "undefined": "the Lyapunov function is undefined somewhere, or an equilibrium that it uses does not exist",
        }
        points = tally.counts["points"]
        advice = [
            f"At {common.counted(points[name], 'point')}, {text}." for name, text in notes.items() if points[name]
        ]
        rising = f"; the function rises at {common.counted(points['rising'], 'point')}" if self._lyapunov else ""
        refuted = f"; a counterexample at {common.counted(points['refuted'], 'point')}" if points["refuted"] else ""
        if self._theorems:
            refuted += f"; proved at {common.counted(points['proved'], 'point')}"
            advice += self._theorems.advice(tally)
        headline = f"{common.counted(self.point_count, 'point')} of {common.counted(self.starts, 'start')}"
        verdicts = common.listing(tally.counts["verdict"])
        if self.model.infection and tally.counts["verdict"]["multistable"]:
            verdicts += f"; the infection: {common.listing(tally.counts['disease_verdict'])}"
        return f"{headline}: {verdicts}{refuted}{rising}", advice + self.advice(tally)


def _highest(columns: Array) -> Array:
    """Keep for each point the column with the greatest rise above 0. A column holds point, rank, rise and state."""
    columns = columns[:, (columns[2] > 0) & np.isfinite(columns[2])]
    columns = columns[:, np.lexsort([columns[1], -columns[2], columns[0]])]
    return columns[:, np.unique(columns[0], return_index=True)[1]]
