"""Models with hundreds or thousands of states: the wait for a first answer, with its compiling, and the memory."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dengue_fast
from benchmarks.commands import Tree, trees
from benchmarks.stopwatch import Row, Session, on_cores

_MOST_MIB = 2048
_MOST_SLOWER = 10  # With ten times the patches, and so a hundred times the contacts.

_PATCHES = """
name = "patches"
time_unit = "day"
infected = ["E", "I"]

[indices]
patch = COUNT

[parameters]
beta = 0.4
sigma = 0.2
gamma = 0.14
mu = 4e-5
"people[p in patch]" = "1000 + 10 * p"
contact = { over = ["patch", "patch"], file = "contact_COUNT.csv" }

[definitions]
"N[p in patch]" = "S[p] + E[p] + I[p] + R[p]"
"force[p in patch]" = "beta * sum(contact[p, q] * I[q] / N[q] for q in patch)"

[equations]
"S[p in patch]" = "mu * people[p] - force[p] * S[p] - mu * S[p]"
"E[p in patch]" = "force[p] * S[p] - (sigma + mu) * E[p]"
"I[p in patch]" = "sigma * E[p] - (gamma + mu) * I[p]"
"R[p in patch]" = "gamma * I[p] - mu * R[p]"

[initial]
"S[p in patch]" = "people[p]"
"I[1]" = 1
"""

# The model of Bianco, Shaw and Schwartz (2009), with its 25 states in each of some classes that span 80 years.
_AGES = """
name = "ages"
time_unit = "year"
infected = ["x", "y"]

[indices]
serotype = 4
age = COUNT

[parameters]
mu = 0.02
beta = 200
sigma = 100
theta = 2
phi = 1
eps = 0.1
ageing = "COUNT / 80"
contact = { over = ["age", "age"], file = "contact_COUNT.csv" }

[definitions]
"infectious[i in serotype, a in age]" = "x[i, a] + phi * sum(y[:, i, a])"
"force[i in serotype, a in age]" = "beta * COUNT * sum(contact[a, b] * infectious[i, b] for b in age)"
"others[i in serotype, a in age]" = "sum(force[j, a] for j in serotype if j != i)"
"leaving[a in age]" = "mu + where(a < COUNT, ageing, 0)"

[equations]
"s[a in age]" = "where(a > 1, ageing * s[a - 1], mu) - s[a] * sum(force[:, a]) - leaving[a] * s[a]"
"x[i in serotype, a in age]" = "s[a] * force[i, a] - (sigma + mu) * x[i, a]"
"c[i in serotype, a in age]" = '''where(a > 1, ageing * c[i, a - 1], 0) + sigma * x[i, a]
    - ((1 - eps) * others[i, a] + theta + leaving[a]) * c[i, a]'''
"r[i in serotype, a in age]" = '''where(a > 1, ageing * r[i, a - 1], 0) + theta * c[i, a]
    - (others[i, a] + leaving[a]) * r[i, a]'''
"y[i in serotype, j in serotype, a in age if j != i]" = '''(r[i, a] + (1 - eps) * c[i, a]) * force[j, a]
    - (sigma + mu) * y[i, j, a]'''

[initial]
"s[a in age]" = "0.5 / COUNT"
"x[i in serotype, a in age]" = "1e-4 * i / COUNT"

[region]
well = { states = ["s", "c", "r"], at_most = 1 }
sick = { states = ["x", "y"], at_most = 0.001 }
"""


def write_model(folder: Path, kind: str, count: int) -> Path:
    """Write the model of so many "patches" or "ages", and its matrix of contacts, whose rows sum to 1."""
    contact = 1 / (1 + abs(np.arange(count)[:, None] - np.arange(count))) ** (2 if kind == "patches" else 0.5)
    np.savetxt(folder / f"contact_{count}.csv", contact / contact.sum(axis=1, keepdims=True), "%.9g", ",")
    path = folder / f"{kind}_{count}.toml"
    path.write_text({"patches": _PATCHES, "ages": _AGES}[kind].replace("COUNT", str(count)))
    return path


def _first_call(tree: Tree, model: Path) -> float:
    """Return the seconds of a first `simulate` with R0, in a Python that has already run another model."""
    with tree.session() as process:
        assert process.stdin and process.stdout
        for each in ("treatment", str(model)):
            began = time.perf_counter()
            call = f"dengue_fast.simulate({each!r}, variables=['R0'], progress=False)"
            print(call, file=process.stdin, flush=True)
            assert process.stdout.readline(), "the run failed"
    return time.perf_counter() - began


def large_models(session: Session) -> Iterator[Row]:
    with trees(session) as both, on_cores(2):
        tree = both["ours"]

        def simulate(kind: str, count: int) -> tuple[float, float]:
            shown = "['I', 'R0']" if kind == "patches" else "['x', 'R0']\nsolver.t_end = 20"
            seconds_and_peak = tree.run("simulate", write_model(tree.work, kind, count), f"output.variables = {shown}")
            with dengue_fast.open_result(tree.work / "out.nc") as result:
                assert np.isfinite(result.R0) and result.status == 0
            return seconds_and_peak

        def measured(label: str, work: str, seconds: float, peak: float) -> Iterator[Row]:
            yield Row("large models", label, f"{work}: seconds", seconds)
            yield Row("large models", label, f"{work}: peak MiB", peak, at_most=_MOST_MIB)

        yield from measured("2 patches", "simulate with R0, and what all models share", *simulate("patches", 2))
        if session.quick:
            return
        simulate("patches", 30)  # This compiles what only larger models need.
        # The calls have a patch more than the commands, so that they find nothing of theirs compiled.
        timings = {
            "the command": [simulate("patches", count)[0] for count in (10, 100)],
            "the call alone": [_first_call(tree, write_model(tree.work, "patches", count)) for count in (11, 101)],
        }
        for way, (few, many) in timings.items():
            yield Row("large models", "100 patches", f"first simulate with R0, {way}: seconds", many)
            yield Row("large models", "100 patches", "that / with 10 patches", many / few, at_most=_MOST_SLOWER)

        yield from measured("16 ages, 400 states", "simulate with R0", *simulate("ages", 16))
        basins = tree.run("basins", write_model(tree.work, "ages", 16), "start = 'region'\nsampling.samples = 64")
        with dengue_fast.open_result(tree.work / "out.nc") as result:
            decided = 1 - float(result.outcome_fraction.sel(kind=["undecided", "failed"]).sum())
        yield from measured("16 ages, 400 states", f"basins from 64 starts, {decided:.0%} decided", *basins)
        yield from measured("80 ages, 2,000 states", "simulate with R0", *simulate("ages", 80))
        yield from measured("500 patches, 2,000 states", "simulate with R0", *simulate("patches", 500))
