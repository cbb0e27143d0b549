"""Look for a false proof: just past the thresholds and bifurcations of the gallery, and in seeded random models."""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import dengue_fast
from dengue_fast._loading.loading import find_model
from dengue_fast._proofs.attempts import attempt
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.checker.numbers import lower_bound
from dengue_fast._proofs.checker.theorem import Theorem, checked_theorem
from dengue_fast._proofs.plain_models import PlainModel

ROOT = Path(__file__).parents[1]
NEAR = 1e-3  # The relative distance from a threshold or a bifurcation.
EFFORT = 1.0
# The parameter that sets R0, in each epidemic model of the gallery and of the package.
TRANSMISSION = {
    "therapeutic_vaccine": "C_HV",
    "preventive_vaccine": "b",
    "treatment": "B",
    "two_vectors": "beta_va",
    "aguiar2008": "beta",
    "bianco2009": "beta",
    "capeverde": "B",
    "earn2000": "mean_beta",
    "esteva1998": "b",
    "feng2000": "beta",
    "ferguson1999": "beta1",
    "hethcote1981": "beta",
    "newton1992": "cVH",
    "perelson1993": "N",
    "schwartz1983": "beta0",
    "shan2014": "beta",
    "srivastav2023": "beta",
}
OTHER_STRAINS_OFF: dict[str, dict[str, float]] = {"two_vectors": {"beta_vb": 1e-8}, "ferguson1999": {"beta2": 1}}
# Just past the folds, Hopf points and folds of cycles that AUTO finds, where neither claim holds.
NEITHER_CLAIM_HOLDS: list[tuple[str, str | None, str, list[float]]] = [
    ("therapeutic_vaccine", "bistable", "C_HV", [0.09372, 0.1094]),
    ("aguiar2008", None, "phi", [0.1133, 0.412, 0.551]),
    ("srivastav2023", None, "beta", [20.951, 26.1, 28.475, 28.66]),
    ("hethcote1981", None, "beta", [1.0467, 1.153, 1.1543]),
    ("shan2014", None, "b", [0.0217, 0.0221, 0.033416, 0.0334188]),
    ("ruan2003", None, "A", [11.645, 16.013, 16.017]),
    ("schwartz1983", None, "delta", [0.072, 0.115]),
    ("perelson1993", "table2", "N", [1200, 1229]),
    ("feng2000", None, "beta", [7.87]),
]


def located(name: str) -> Any:
    path = ROOT / "benchmarks" / "gallery" / f"{name}.toml"
    return path if path.exists() else name


def theorem_at(model: Any, preset: str | None, values: dict[str, float]) -> Theorem | None:
    try:
        plain = PlainModel(find_model(model))
    except NotProved:
        return None
    return attempt(plain, plain.preset_values(preset) | plain.set_values(values), EFFORT).theorem


def holds_at(theorem: Theorem, model: Any, values: dict[str, float]) -> bool:
    plain = PlainModel(find_model(model))
    try:
        return bool(checked_theorem(plain.tables, plain.set_values(values), theorem.certificate))
    except NotProved:
        return False


def gallery(counts: Counter[str]) -> Iterator[str]:
    """Yield each false proof. Certificates from below a threshold are also replayed above it."""
    for name, preset, parameter, values in NEITHER_CLAIM_HOLDS:
        for value in values:
            counts["gallery points"] += 1
            if theorem_at(located(name), preset, {parameter: value}):
                yield f"{name} at {parameter} = {value}"
    for name, parameter in TRANSMISSION.items():
        model, others = located(name), OTHER_STRAINS_OFF.get(name, {})
        crossing = dengue_fast.analyze(model, None, others, threshold=parameter).threshold
        assert crossing
        below, above = (others | {parameter: crossing.value * factor} for factor in (1 - NEAR, 1 + NEAR))
        lower, upper = theorem_at(model, None, below), theorem_at(model, None, above)
        counts.update({"gallery points": 2, "gallery theorems": bool(lower) + bool(upper)})
        print(f"{name}: {lower and lower.claim} below R0 = 1, and {upper and upper.claim} above", flush=True)
        if (upper and upper.claim == "dies_out") or (
            lower and (lower.claim == "endemic" or holds_at(lower, model, above))
        ):
            yield f"{name} beside {parameter} = {crossing.value}"


def random_model(seed: int, counts: Counter[str]) -> Iterator[str]:
    """Yield each theorem that `stability` contradicts, on a grid and on both sides of each bifurcation."""
    from random_models import RandomModel

    text, betas = RandomModel(seed).text, [0.02, 0.1, 0.4, 1.5]
    try:
        diagram = dengue_fast.bifurcations(
            text, along="beta", between=(0.005, 3), cycles=False, progress=False, workers=1
        )
        crossings = diagram.bifurcation_value.dropna("bifurcation").values.tolist()
    except dengue_fast.InputError:
        crossings = []
    betas = sorted({*betas, *(value * factor for value in crossings for factor in (1 - 30 * NEAR, 1 + 30 * NEAR))})
    theorems = {beta: theorem for beta in betas if (theorem := theorem_at(text, None, {"beta": beta}))}
    counts.update({"random points": len(betas), "bifurcations": len(crossings)})
    if not theorems:
        return
    result = dengue_fast.stability(text, parameters={"beta": list(theorems)}, samples=32, progress=False, workers=1)
    for place, (beta, theorem) in enumerate(theorems.items()):
        point = result.isel(beta=place)
        expected = ("disease_verdict", "dies_out") if theorem.equilibrium is None else ("verdict", "endemic")
        if dengue_fast.matches(point[expected[0]], "undecided"):
            counts["theorems at undecided points"] += 1
            continue
        counts[f"random theorems: {theorem.claim}"] += 1
        if not dengue_fast.matches(point[expected[0]], expected[1]) or not has_its_equilibrium(theorem, text, beta):
            yield f"the random model {seed} at beta = {beta}"


def has_its_equilibrium(theorem: Theorem, text: str, beta: float) -> bool:
    """Return whether the one stable equilibrium that `analyze` finds is that of the theorem, if it names one."""
    if theorem.equilibrium is None:
        return True
    stable = [each.state for each in dengue_fast.analyze(text, None, {"beta": beta}).equilibria if each.stable]
    exact = [float(lower_bound(level)) for level in theorem.equilibrium.values()]
    return len(stable) == 1 and np.allclose([stable[0][name] for name in theorem.equilibrium], exact, 1e-6, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=range(40), help="of the random models")
    parser.add_argument("--no-gallery", action="store_true")
    arguments, counts = parser.parse_args(), Counter[str]()
    sys.path.append(str(ROOT / "tests"))
    logging.getLogger("dengue_fast").setLevel(logging.ERROR)
    false = [] if arguments.no_gallery else list(gallery(counts))
    for seed in arguments.seeds:
        false += random_model(seed, counts)
        print(f"After seed {seed}: {dict(counts)}; false proofs: {false or 'none'}", flush=True)
    sys.exit(bool(false))


if __name__ == "__main__":
    main()
