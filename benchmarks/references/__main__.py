"""Remake the reference data, and say how it differs from what is stored. It needs CVODE, and some minutes."""

import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

import dengue_fast
from benchmarks.peers.cvode import Cvode
from benchmarks.published import GALLERY, Case
from benchmarks.references import numbers
from benchmarks.references.attractors import attractors

_DATA = Path(__file__).parents[2] / "tests" / "data"
_DAYS = [30.0, 365.0, 3650.0]
_NEGLIGIBLE = 1e-30  # A smaller value of a trajectory is written as 0.
_MULTIYEAR_STARTS, _MULTIYEAR_YEARS = 8192, 3000
# The time by which every start of each gallery model has settled, in its own unit.
_HORIZONS = {
    **dict.fromkeys(("esteva1998", "capeverde", "korb", "newton1992"), 1e7),
    **dict.fromkeys(("earn2000", "huber2018", "ndii2015", "hethcote1981"), 1e6),
    **dict.fromkeys(("bliman2019", "feng2000", "cosner2009", "cosner2009_40", "perelson1993"), 4e4),
    "aguiar2008": 6000,
    **dict.fromkeys(("bianco2009", "shan2014", "ferguson1999", "strugarek2019"), 4e3),
    **dict.fromkeys(("ruan2003", "schwartz1983", "wearing2006"), 1500),
}


def built_in(stored: dict[str, Any]) -> dict[str, Any]:
    """Trajectories, R0 and equilibria of the built-in models."""
    cases = []
    for old in stored["cases"]:
        model = Case(old["model"], old["preset"], 0).text
        path = numbers.trajectory(model, _DAYS)
        assert np.allclose(path, numbers.trajectory(model, _DAYS, "Radau", 1e-10), rtol=1e-6, atol=_NEGLIGIBLE)
        path[path < _NEGLIGIBLE] = 0
        case = old | {"trajectory": {f"{day:g}": dict(zip(model.states, y)) for day, y in zip(_DAYS, path)}}
        case["R0"], averaged = numbers.reproduction_numbers(
            model, model.file["infection"], numbers.uninfected_start(model)
        )
        if "R0_averaged" in old:
            case["R0_averaged"] = averaged
        else:
            case["equilibria"] = [
                {
                    "state": dict(zip(model.states, y)),
                    "growth_rate": np.linalg.eigvals(numbers.jacobian(model, y)).real.max(),
                }
                for y in numbers.equilibria(model)
            ]
        cases.append(case)
    return stored | {"cases": cases}


def gallery(stored: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """R0 and the attractors of published models. The product gives the starts, and says which terms are infections."""
    rows = []
    for old in stored:
        case = Case(old["model"], old.get("preset"), _HORIZONS[old["model"]], tuple(old.get("parameters", {}).items()))
        model, row = case.text, dict(old)
        if "R0" in old:
            terms = model.file.get("infection") or dengue_fast.analyze(case.model).new_infections or {}
            row["R0"], _ = numbers.reproduction_numbers(model, terms, numbers.uninfected_start(model))
        starts = case.starts(old["starts"]) if old["starts"] > 1 else model.start[None]
        rows.append(row | {"attractors": attractors(model, starts, case.horizon)})
        click.echo(f"{case.label} is done.")
    return rows


def multiyear(stored: dict[str, Any]) -> dict[str, Any]:
    """The share of random starts, drawn as in the example `multiyear`, that end on a cycle of each number of years."""
    model, random = Case("two_vectors", "multiyear", 0).text, np.random.default_rng(0)
    starts = np.tile(model.start, (_MULTIYEAR_STARTS, 1))
    s, i_a, i_b, r = starts.T[:4]
    s[:], i_a[:] = random.uniform(5000, 11500, len(s)), random.uniform(1, 100, len(s))
    r[:] = model.values("N_h") - s - i_a - i_b
    solver, years = Cvode(model, logarithms=True), np.zeros(len(starts), int)
    for _ in range(_MULTIYEAR_YEARS // 20):  # Each start is followed until it is all but on a cycle.
        (left,) = np.nonzero(years == 0)
        if not left.size:
            break
        paths = solver.paths(starts[left], 365.0 * np.arange(11, 21), 1e-7)
        starts[left] = paths[:, -1]
        yearly, three_yearly = (abs(paths[:, lag:, 0] - paths[:, :-lag, 0]).max(axis=1) for lag in (1, 3))
        years[left] = np.select([yearly < 50, (three_yearly < 5) & (yearly > 1000)], [1, 3])  # In susceptible people.
    return stored | {"starts": len(starts), "shares": {str(n): np.mean(years == n) for n in np.unique(years)}}


_FILES: dict[Callable[[Any], Any], Path] = {
    built_in: _DATA / "reference.json",
    gallery: GALLERY / "expected.json",
    multiyear: _DATA / "multiyear.json",
}


def _rank(item: dict[str, Any]) -> float:
    """By this, attractors and equilibria are paired with the stored ones, whatever their order."""
    return float(item.get("share", item.get("growth_rate", 0)))


def _differences(old: Any, new: Any, place: str) -> Iterator[str]:
    """Where the two differ by more than the tests allow."""
    if isinstance(old, dict):
        place = f"{place} {old.get('model', '')}".strip()
        for key in old:
            yield from _differences(old[key], new.get(key) if isinstance(new, dict) else None, f"{place} {key}")
    elif isinstance(old, list) and len(old) == len(new):
        for one, other in zip(*(sorted(each, key=_rank) for each in (old, new))):
            yield from _differences(one, other, place)
    elif isinstance(old, float) and new is not None:
        if not math.isclose(old, new, rel_tol={"period": 1e-3, "R0": 1e-4}.get(place.split()[-1], 1e-6)):
            yield f"{place}: {old} is stored, and it is now {new}"
    elif old != new:
        yield f"{place}: {old} is stored, and it is now {new}"


@click.command()
@click.option("--only", type=click.Choice([part.__name__ for part in _FILES]), help="Remake just this file.")
@click.option("--write", is_flag=True, help="Replace what is stored.")
def main(only: str | None, write: bool) -> None:
    """Remake the reference data with SciPy and CVODE, and list where it differs from what is stored."""
    for remake, path in _FILES.items():
        if only in (None, remake.__name__):
            stored = json.loads(path.read_text())
            remade = remake(stored)
            click.echo("\n".join(_differences(stored, remade, path.name)) or f"{path.name} agrees.")
            if write:
                path.write_text(json.dumps(remade, indent=1) + "\n")


if __name__ == "__main__":
    main()
