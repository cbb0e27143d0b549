"""Check the SBML importer against other people's files, with default settings.

    python scripts/check_sbml.py FOLDER [--parts biomodels,R0,suite,basins] [--only ID,ID]

FOLDER/biomodels holds ID.xml, its reference run ID.csv, and an index.csv with the columns id, scale, R0 and
R0_at_time_0. FOLDER/suite holds a folder for each case of the SBML Test Suite, and an index.csv with the columns
case and events. The exit status is 1 if a result is wrong, or if too few of the suite's cases pass.
"""

import argparse
import csv
import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import xarray as xr

import dengue_fast
from dengue_fast._loading.loading import find_model
from dengue_fast._sbml.translating import names_of_ids
from dengue_kernels.arrays import Array

TOLERANCE = 1e-4  # As a share of a column's largest value, and of R0.
LEAST_PASSING = 0.95  # Of the suite's cases whose events are not `advanced`.
Row = dict[str, str]


class FileOutcome(NamedTuple):
    """What a check found for one file. Outcomes are counted by their word."""

    word: str
    detail: str = ""


def _read_columns(path: Path) -> dict[str, Array]:
    """Read a CSV file of numbers, as an array for each heading."""
    head, *rows = filter(None, csv.reader(path.read_text("utf-8-sig").splitlines()))
    return {name.strip(): np.array([float(row[at]) for row in rows]) for at, name in enumerate(head) if name.strip()}


def _category(variable: xr.DataArray) -> str:
    """Return the name of the category that a single code stands for."""
    meanings = dict(zip(variable.attrs["flag_values"], variable.attrs["flag_meanings"].split()))
    return str(meanings.get(variable.item(), ""))


def _trajectories(path: Path, ids: Sequence[str], times: Array) -> tuple[dict[str, Array], str]:
    """Simulate a file, and return the values that each id has in the file's own mathematics, and the run's status."""
    names = names_of_ids(path.read_text("utf-8"))
    wanted = [names[id_] for id_ in ids]
    result = dengue_fast.simulate(path, times=times.tolist(), variables=wanted, workers=1, progress=False)
    return {id_: result[names[id_]].values for id_ in ids}, _category(result.status)


def check_trajectories(folder: Path, row: Row) -> FileOutcome:
    """Compare a model's trajectories with its reference run."""
    expected = _read_columns(folder / f"{row['id']}.csv")
    times = expected.pop(next(iter(expected)))
    found, status = _trajectories(folder / f"{row['id']}.xml", list(expected), times)
    errors = {
        id_: np.nan_to_num(abs(found[id_] - values).max() / (abs(values).max() or 1), nan=np.inf)
        for id_, values in expected.items()
    }
    worst = max(errors, key=lambda id_: errors[id_])
    word = "passes" if status == "ok" else "passes, flagged"
    if errors[worst] > TOLERANCE:
        word = "WRONG"
    return FileOutcome(word, f"{status}; {worst} is off by {errors[worst]:.1e}")


def check_reproduction_number(folder: Path, row: Row) -> FileOutcome:
    """Compare a model's R0 with that in the index.

    In a closed population the index leaves out those who start infected, so ours may be larger by their share.
    """
    if not (row["R0"] or row["R0_at_time_0"]):
        return FileOutcome("has none in the index")
    path = folder / f"{row['id']}.xml"
    model, report = find_model(path), dengue_fast.analyze(path)
    expected = float(row["R0"] or row["R0_at_time_0"])
    found = report.R0 if row["R0"] or report.R0_initial is None else report.R0_initial
    growth = [1.0]
    if report.disease_free and any("population is closed" in note for note in report.notes):
        start = dict(zip(model.states, model.start(model.parameters, 1)[:, 0]))
        growth += [level / start[state] for state, level in report.disease_free.items() if start[state] > 0]
    if found is not None and 1 - TOLERANCE <= found / expected <= np.nanmax(growth) + TOLERANCE:
        return FileOutcome("passes")
    promised = row["R0"] and row["scale"] == "population"
    return FileOutcome("WRONG" if promised else "differs", f"{found} for {expected}")


def check_basins(folder: Path, row: Row) -> FileOutcome:
    """Report where the model's own start ends. There is no reference for this."""
    result = dengue_fast.basins(folder / f"{row['id']}.xml", workers=1, progress=False)
    cause = _category(result.outcome_cause)
    outcome = _category(result.outcome)
    return FileOutcome(outcome if cause == "settled" else f"{outcome}, {cause}")


def check_suite_case(folder: Path, row: Row) -> FileOutcome:
    """Compare a case of the test suite with its results. Its settings say which species are wanted as amounts."""
    case = folder / row["case"]
    path = max(case.glob("*.xml"))
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    settings = {key: value.replace(",", " ").split() for key, _, value in (line.partition(":") for line in lines)}
    expected = _read_columns(case / f"{case.name}-results.csv")
    times = expected.pop(next(iter(expected)))
    elements = {element.get("id"): element for element in reversed(list(ElementTree.parse(path).iter()))}
    powers = {}  # For each species, its compartment, and the power of that which gives what is wanted.
    for id_ in (id_ for id_ in expected if elements[id_].tag.endswith("}species")):
        home = elements[id_].get("compartment", "")
        is_amount = elements[id_].get("hasOnlySubstanceUnits") in ("true", "1")
        if (id_ in settings["amount"]) != is_amount:
            powers[id_] = home, -1 if is_amount else 1
    found, status = _trajectories(path, list(dict.fromkeys([*expected, *(h for h, _ in powers.values())])), times)
    found |= {id_: found[id_] * found[home] ** power for id_, (home, power) in powers.items()}
    absolute, relative = float(settings["absolute"][0]), float(settings["relative"][0])
    for id_, values in expected.items():
        close = np.isclose(found[id_], values, relative, absolute, equal_nan=True)
        if not close.all():
            at = close.argmin()
            detail = f"{status}; {id_} is {found[id_][at]:.8g} at t = {times[at]:g}, and not {values[at]:.8g}"
            return FileOutcome("WRONG" if status == "ok" else "fails, flagged", detail)
    return FileOutcome("passes") if status == "ok" else FileOutcome("passes, flagged", status)


PARTS: dict[str, tuple[str, Callable[[Path, Row], FileOutcome]]] = {
    "biomodels": ("biomodels", check_trajectories),
    "R0": ("biomodels", check_reproduction_number),
    "suite": ("suite", check_suite_case),
    "basins": ("biomodels", check_basins),
}


def check(part: str, data: Path, only: Sequence[str]) -> bool:
    """Run one part on its files, print a line for each and then the counts, and return whether the part passes."""
    folder, judge = data / PARTS[part][0], PARTS[part][1]
    counts: dict[bool, Counter[str]] = {False: Counter(), True: Counter()}
    for row in csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines()):
        name = row.get("id") or row["case"]
        if only and name not in only:
            continue
        began = time.perf_counter()
        try:
            finding = judge(folder, row)
        except dengue_fast.InputError as error:
            finding = FileOutcome("refused", str(error).rpartition(".xml: ")[2])
        counts[row.get("events") == "advanced"][finding.word] += 1
        detail = f" ({finding.detail})" if finding.detail else ""
        print(f"{part} {name}, {time.perf_counter() - began:.1f} s: {finding.word}{detail}", flush=True)
    for advanced, count in counts.items():
        if count:
            listed = "; ".join(f"{word}: {number}" for word, number in count.most_common())
            print(f"== {part}{', advanced' if advanced else ''}, {count.total()} files. {listed}")
    usual = counts[False]
    least = {"biomodels": 1, "suite": LEAST_PASSING}.get(part, 0) * usual.total()
    return not (usual + counts[True])["WRONG"] and usual["passes"] + usual["passes, flagged"] >= least


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", default=",".join(PARTS))
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    logging.getLogger("dengue_fast").setLevel(logging.ERROR)
    passed = [check(part, given.folder, given.only.replace(",", " ").split()) for part in given.parts.split(",")]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
