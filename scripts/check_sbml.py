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


class Finding(NamedTuple):
    word: str
    detail: str = ""


def _table(path: Path) -> dict[str, Array]:
    head, *rows = filter(None, csv.reader(path.read_text("utf-8-sig").splitlines()))
    return {name.strip(): np.array([float(row[at]) for row in rows]) for at, name in enumerate(head) if name.strip()}


def _category(variable: xr.DataArray) -> str:
    meanings = dict(zip(variable.attrs["flag_values"], variable.attrs["flag_meanings"].split()))
    return str(meanings.get(variable.item(), ""))


def _trajectories(path: Path, ids: Sequence[str], times: Array) -> tuple[dict[str, Array], str]:
    """What each id means in the file's own mathematics, and the run's status."""
    names = names_of_ids(path.read_text("utf-8"))
    wanted = [names[id_] for id_ in ids]
    result = dengue_fast.simulate(path, times=times.tolist(), variables=wanted, workers=1, progress=False)
    return {id_: result[names[id_]].values for id_ in ids}, _category(result.status)


def biomodel(folder: Path, row: Row) -> Finding:
    expected = _table(folder / f"{row['id']}.csv")
    times = expected.pop(next(iter(expected)))
    found, status = _trajectories(folder / f"{row['id']}.xml", list(expected), times)
    errors = {
        id_: np.nan_to_num(abs(found[id_] - values).max() / (abs(values).max() or 1), nan=np.inf)
        for id_, values in expected.items()
    }
    worst = max(errors, key=lambda id_: errors[id_])
    word = "WRONG" if errors[worst] > TOLERANCE else "passes" if status == "ok" else "passes, flagged"
    return Finding(word, f"{status}; {worst} is off by {errors[worst]:.1e}")


def reproduction_number(folder: Path, row: Row) -> Finding:
    """In a closed population the index leaves out those who start infected, so ours may be larger by their share."""
    if not (row["R0"] or row["R0_at_time_0"]):
        return Finding("has none in the index")
    path = folder / f"{row['id']}.xml"
    model, report = find_model(path), dengue_fast.analyze(path)
    expected = float(row["R0"] or row["R0_at_time_0"])
    found = report.R0 if row["R0"] or report.R0_initial is None else report.R0_initial
    growth = [1.0]
    if report.disease_free and any("population is closed" in note for note in report.notes):
        start = dict(zip(model.states, model.start(model.parameters, 1)[:, 0]))
        growth += [level / start[state] for state, level in report.disease_free.items() if start[state] > 0]
    if found is not None and 1 - TOLERANCE <= found / expected <= np.nanmax(growth) + TOLERANCE:
        return Finding("passes")
    promised = row["R0"] and row["scale"] == "population"
    return Finding("WRONG" if promised else "differs", f"{found} for {expected}")


def basins(folder: Path, row: Row) -> Finding:
    result = dengue_fast.basins(folder / f"{row['id']}.xml", workers=1, progress=False)
    cause = _category(result.outcome_cause)
    return Finding(_category(result.outcome) + f", {cause}" * (cause != "settled"))


def suite_case(folder: Path, row: Row) -> Finding:
    """The settings say which species are wanted as amounts, whatever their ids mean."""
    case = folder / row["case"]
    path = max(case.glob("*.xml"))
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    settings = {key: value.replace(",", " ").split() for key, _, value in (line.partition(":") for line in lines)}
    expected = _table(case / f"{case.name}-results.csv")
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
        if not (close := np.isclose(found[id_], values, relative, absolute, equal_nan=True)).all():
            at = close.argmin()
            detail = f"{status}; {id_} is {found[id_][at]:.8g} at t = {times[at]:g}, and not {values[at]:.8g}"
            return Finding("WRONG" if status == "ok" else "fails, flagged", detail)
    return Finding("passes") if status == "ok" else Finding("passes, flagged", status)


PARTS: dict[str, tuple[str, Callable[[Path, Row], Finding]]] = {
    "biomodels": ("biomodels", biomodel),
    "R0": ("biomodels", reproduction_number),
    "suite": ("suite", suite_case),
    "basins": ("biomodels", basins),
}


def check(part: str, data: Path, only: Sequence[str]) -> bool:
    """Prints a line for each file, and the counts."""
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
            finding = Finding("refused", str(error).rpartition(".xml: ")[2])
        counts[row.get("events") == "advanced"][finding.word] += 1
        detail = f" ({finding.detail})" if finding.detail else ""
        print(f"{part} {name}, {time.perf_counter() - began:.1f} s: {finding.word}{detail}", flush=True)
    for advanced, count in counts.items():
        if count:
            listed = "; ".join(f"{word}: {number}" for word, number in count.most_common())
            print(f"== {part}{', advanced' * advanced}, {count.total()} files. {listed}")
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
