"""Look for a false proof or a wrong count of equilibria. The exit status is 1 if there is one.

gallery   Every published model, on both sides of its threshold and of its bifurcations
random    Seeded random models, against `stability`, `bifurcations` and the numerical list of equilibria
hazards   Seeded models that are made to mislead, and changed copies of their proofs, against an integration
counts    Seeded rational models, against SymPy's Groebner bases
"""

import argparse
import contextlib
import json
import logging
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.optimize import brentq

import dengue_fast
from dengue_fast._epidemic.reproduction import reproduction
from dengue_fast._loading.loading import find_model
from dengue_fast._model.settings import with_settings
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.attempts import all_equilibria, attempt
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.checker.numbers import lower_bound
from dengue_fast._proofs.checker.theorem import Theorem
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proofs.readings import confirmed_theorem
from dengue_fast._proving.simulated import SimulatedVerdict
from dengue_fast._structure.points import Points

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from hazardous_models import defies, equilibria_by_groebner, hazardous_case, rational_model  # noqa: E402
from random_models import RandomModel  # noqa: E402

GALLERY = ROOT / "benchmarks" / "gallery"
NEAR = 1e-3  # The relative distance from a threshold or a bifurcation.
EFFORT = 0.5
CHANGES = 10  # Changed copies of each certificate.
QUIETLY: dict[str, Any] = {"progress": False, "workers": 1}
# The parameter that sets R0, in each model of the package and the gallery that has a threshold.
TRANSMISSION = dict.fromkeys(("aguiar2008", "bianco2009", "feng2000", "hethcote1981", "shan2014"), "beta") | {
    "therapeutic_vaccine": "C_HV",
    "preventive_vaccine": "b",
    "treatment": "B",
    "two_vectors": "beta_va",
    "capeverde": "B",
    "cosner2009": "a",
    "cosner2009_40": "a",
    "earn2000": "mean_beta",
    "esteva1998": "b",
    "ferguson1999": "beta1",
    "huber2018": "K_max",
    "korb": "b_vh",
    "ndii2015": "b_N",
    "newton1992": "cVH",
    "perelson1993": "N",
    "schwartz1983": "beta0",
    "srivastav2023": "beta",
    "wearing2006": "alpha",
}
WITHOUT_THRESHOLD = {"ruan2003"}  # Its R0 is always 0.
OTHER_STRAINS_OFF: dict[str, dict[str, float]] = {"two_vectors": {"beta_vb": 1e-8}, "ferguson1999": {"beta2": 1}}
# Just past the folds, Hopf points and folds of cycles, where neither claim holds.
NEITHER_CLAIM_HOLDS: list[tuple[str, str | None, str, list[float]]] = [
    ("therapeutic_vaccine", "bistable", "C_HV", [0.09372, 0.1094]),
    ("aguiar2008", None, "phi", [0.1133, 0.412, 0.551]),
    ("srivastav2023", None, "beta", [20.951, 26.1, 28.475, 28.66]),
    ("hethcote1981", None, "beta", [1.0467, 1.153, 1.1543]),
    ("shan2014", None, "b", [0.0217, 0.0221, 0.02303, 0.033413, 0.033416, 0.0334188]),
    ("ruan2003", None, "A", [11.645, 16.013, 16.017, 16.927]),
    ("schwartz1983", None, "delta", [0.072, 0.115, 0.124, 0.3242, 0.3575]),
    ("perelson1993", "table2", "N", [1200, 1229]),
    ("feng2000", None, "beta", [7.87]),
]

counts = Counter[str]()


def located(name: str) -> Any:
    return GALLERY / f"{name}.toml" if (GALLERY / f"{name}.toml").exists() else name


def theorem_at(
    model: Any, preset: str | None, values: dict[str, float], ranges: Any = None, certificate: Any = None
) -> Theorem | None:
    """Search for a theorem or, if a certificate is given, check that one."""
    counts["searches" if certificate is None else "replayed or changed certificates"] += 1
    with contextlib.suppress(NotProved):
        plain = PlainModel(find_model(model))
        exact = plain.preset_values(preset) | plain.set_values(values) | (ranges or {})
        return (
            attempt(plain, exact, EFFORT).theorem
            if certificate is None
            else confirmed_theorem(plain, exact, certificate)
        )
    return None


def levels_of(theorem: Theorem) -> dict[str, float] | None:
    return theorem.equilibrium and {state: float(lower_bound(level)) for state, level in theorem.equilibrium.items()}


def with_changed_numbers(certificate: Any) -> Iterator[Any]:
    """Yield copies in which one number is another."""
    generator, text = np.random.default_rng(0), json.dumps(certificate)
    numbers = list(re.finditer(r'(?<=")-?[0-9][-+.e0-9/]*(?=")', text))
    for number in generator.choice(np.array(numbers), CHANGES):
        other = generator.choice(["0", "1e-9", "1e9", "-1", f"-{number[0]}".replace("--", ""), f"{number[0]}1"])
        yield json.loads(text[: number.start()] + other + text[number.end() :])


def is_contradicted(theorem: Theorem, model: Any, preset: str | None, values: dict[str, float]) -> bool:
    """Return whether `stability`, or the equilibria that `analyze` lists, contradict the theorem."""
    result = dengue_fast.stability(model, preset=preset, parameters=values, samples=16, **QUIETLY)
    variable, verdict = ("disease_verdict", "dies_out") if theorem.equilibrium is None else ("verdict", "endemic")
    if dengue_fast.matches(result[variable], "undecided"):
        counts["theorems that `stability` could not judge"] += 1
        return False
    counts[f"{theorem.claim} theorems judged by `stability`"] += 1
    if not dengue_fast.matches(result[variable], verdict):
        return True
    if (levels := levels_of(theorem)) is None:
        return False
    stable = [each.state for each in dengue_fast.analyze(model, preset, values).equilibria if each.stable]
    return not any(np.allclose([each[state] for state in levels], list(levels.values()), 1e-6, 0) for each in stable)


def bifurcations_of(model: Any, values: dict[str, float], parameter: str, between: tuple[float, float]) -> list[float]:
    try:
        diagram = dengue_fast.bifurcations(
            model, parameters=values, along=parameter, between=between, cycles=False, checks=6, starts=1, **QUIETLY
        )
    except dengue_fast.InputError:
        return []
    return list(diagram.bifurcation_value.dropna("bifurcation").values.tolist())


def gallery(_: int) -> Iterator[str]:
    for name, preset, parameter, values in NEITHER_CLAIM_HOLDS:
        for value in values:
            counts["points past a fold, a Hopf point or a bifurcation of cycles"] += 1
            if theorem_at(located(name), preset, {parameter: value}):
                yield f"{name} at {parameter} = {value}"
    built_in = [name for name in TRANSMISSION if located(name) == name]
    for model in [*built_in, *map(str, sorted(GALLERY.rglob("*.toml")))]:
        counts["models"] += 1
        name = Path(model).stem
        print(f"{time.process_time():5.0f} s: {name}", file=sys.stderr)
        if find_model(model).infection and name not in WITHOUT_THRESHOLD:
            yield from beside_threshold(model, TRANSMISSION[name], OTHER_STRAINS_OFF.get(name, {}))
        elif name not in WITHOUT_THRESHOLD and theorem_at(model, None, {}):
            yield f"{name}, which has no infection"


def threshold_of(model: ModelSpec, parameter: str) -> float:
    """Return the value at which R0 rises through 1. `analyze` would also follow the branch, which takes longer."""

    def excess(value: float) -> float:
        point = Points.of(model, model.completed(dict.fromkeys(model.elements(parameter), value)), 1)
        return float(reproduction(point).r0[0]) - 1

    value = model.parameters[model.elements(parameter)[0]]
    step = 0.5 if excess(value) > 0 else 2
    while (excess(value * step) > 0) == (step < 1):
        value *= step
    return float(brentq(excess, value, value * step, xtol=1e-300, rtol=1e-6))


def beside_threshold(model: Any, parameter: str, others: dict[str, float]) -> Iterator[str]:
    """Above the threshold, extinction may be proved neither by a search nor by any certificate from below it."""
    crossing = threshold_of(with_settings(find_model(model), others), parameter)

    def at(factor: float) -> dict[str, float]:
        return others | {parameter: crossing * factor}

    counts["thresholds"] += 1
    lower = theorem_at(model, None, at(1 - NEAR)) or theorem_at(model, None, at(0.5))
    across = {parameter: [repr(crossing * factor) for factor in (1 - NEAR, 1 + NEAR)]}
    upper = [theorem_at(model, None, at(1 + NEAR)), theorem_at(model, None, others, across)]
    if lower is not None:
        counts["thresholds with a certificate from below"] += 1
        for certificate in (lower.certificate, *with_changed_numbers(lower.certificate)):
            upper.append(theorem_at(model, None, at(1 + NEAR), certificate=certificate))
    if (lower and lower.claim == "endemic") or any(each and each.claim == "dies_out" for each in upper):
        yield f"{model} beside {parameter} = {crossing}"
    if upper[0] and is_contradicted(upper[0], model, None, at(1 + NEAR)):
        yield f"{model} just above {parameter} = {crossing}"


def random(size: int) -> Iterator[str]:
    """Models with steep terms are passed over, since the search seldom proves anything of them."""
    texts = (model.text for model in map(RandomModel, range(10**4)) if not re.search(r"expit|\^", model.text))
    for _, text in zip(range(size // 10), texts):
        crossings = bifurcations_of(text, {}, "beta", (0.005, 3))
        counts.update({"models": 1, "bifurcations": len(crossings)})
        for beta in [0.02, 0.4, 1.5, *(value * (1 + side * 30 * NEAR) for value in crossings for side in (-1, 1))]:
            theorem, report = theorem_at(text, None, {"beta": beta}), dengue_fast.analyze(text, None, {"beta": beta})
            if theorem and is_contradicted(theorem, text, None, {"beta": beta}):
                yield f"beta = {beta} in\n{text}"
            if report.equilibria_count is not None:
                counts["counts that were compared with the numerical list"] += 1
                if not report.complete:
                    yield f"the count, or else the numerical list, at beta = {beta} in\n{text}"


def hazards(size: int) -> Iterator[str]:
    """These go through `prove` and a proof file, as a user's would. A failed proof runs no simulation here."""
    unsimulated = mock.patch("dengue_fast._proving.prove.simulated_verdict", return_value=SimulatedVerdict())
    with tempfile.TemporaryDirectory() as folder, unsimulated:
        path = Path(folder, "proof.json")
        for seed in range(size):
            keys, arguments = hazardous_case(seed)
            proof = dengue_fast.prove(keys, **arguments, effort=EFFORT / 5)
            counts.update({"models": 1, f"{proof.claim} theorems": bool(proof.claim)})
            if proof.claim is None:
                continue
            proof.save(path)
            document = json.loads(path.read_text("utf-8"))
            if dengue_fast.check_proof(path).claim != proof.claim or is_defied(document, arguments):
                yield f"the hazard {seed}"
            for changed in changed_documents(document, seed):
                path.write_text(json.dumps(changed), "utf-8")
                holds = dengue_fast.check_proof(path).claim is not None
                counts["changed files that are accepted" if holds else "changed files that are refused"] += 1
                if holds and is_defied(changed, arguments):
                    yield f"a changed proof of the hazard {seed}"


def changed_documents(document: dict[str, Any], seed: int) -> Iterator[dict[str, Any]]:
    """Yield proof files with another number in the model's values, equations or region, or in the certificate."""
    generator, text = np.random.default_rng(seed), document["model"]
    used = text.partition("[presets")[0]  # A proof file holds a preset as its values.
    for number in generator.choice(np.array(list(re.finditer(r"(?<![\w.+^])[0-9]+\.?[0-9]*(?![\w.])", used))), 2):
        other = repr(float(number[0]) * float(generator.choice([0.3, 0.9, 1.1, 3])))
        yield document | {"model": text[: number.start()] + other + text[number.end() :]}
    yield document | {"model": re.sub(r'(?m)^(I = "b.*)"', r'\1 + 0.05 * S"', text)}
    yield document | {"certificate": next(with_changed_numbers(document["certificate"]))}


def is_defied(document: dict[str, Any], arguments: dict[str, Any]) -> bool:
    """Integrate the model as the other tasks read it, with the user's arguments, at each end of any range."""
    model = find_model(document["model"])
    values = json.loads(json.dumps(document["parameters"]), parse_float=str)
    levels = levels_of(confirmed_theorem(PlainModel(model), values, document["certificate"]))
    ranges = arguments.get("ranges", {})
    for end in range(1 + bool(ranges)):
        settings = arguments.get("parameters", {}) | {name: ends[end] for name, ends in ranges.items()}
        if defies(with_settings(model.with_preset(arguments.get("preset")), settings), levels):
            return True
    return False


def counted(size: int) -> Iterator[str]:
    for seed in range(size // 3):
        keys = rational_model(seed)
        try:
            exact = all_equilibria(PlainModel(find_model(keys)), {}, 2 * EFFORT)
        except NotProved:
            counts["models without a count"] += 1
            continue
        if (expected := equilibria_by_groebner(keys)) is None:
            counts["counts that SymPy could not judge"] += 1
            continue
        counts[f"counts of {len(exact)}"] += 1
        rows = [[float(level) for level in each.values()] for each in exact]
        if len(rows) != len(expected) or not all(np.isclose(expected, row).all(axis=1).any() for row in rows):
            yield f"the count of the rational model {seed}"


PARTS = {"gallery": gallery, "random": random, "hazards": hazards, "counts": counted}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--size", type=int, default=800, help="the number of hazards; other parts draw fewer models")
    arguments, false = parser.parse_args(), []
    logging.getLogger("dengue_fast").setLevel(logging.ERROR)
    for part in arguments.parts:
        began = time.process_time()
        counts.clear()
        for finding in PARTS[part](arguments.size):
            false.append(finding)
            print(f"FALSE: {finding}", flush=True)
        print(f"{part}, in {time.process_time() - began:.0f} s of processor time:")
        print(*(f"{count:7} {what}" for what, count in sorted((+counts).items())), sep="\n", flush=True)
    print(f"{len(false)} false proofs or counts.")
    sys.exit(bool(false))


if __name__ == "__main__":
    main()
