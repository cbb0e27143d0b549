"""Compare a formula for R0, as a paper prints it, with the numerical R0 at many parameter points."""

from __future__ import annotations

import re
from fractions import Fraction

import numpy as np

from dengue_fast._epidemic.reproduction import initial_r0
from dengue_fast._errors import InputError
from dengue_fast._formulas.results import R0Check
from dengue_fast._formulas.sampling import OWN, TOLERANCE, Sample, agree
from dengue_fast._long_term.limit_system import changes_for_good
from dengue_fast._model.spec import ModelSpec
from dengue_fast._structure.points import Points
from dengue_fast._tolerances import SAME_THRESHOLD_TOLERANCE
from dengue_kernels.arrays import Array
from dengue_kernels.symbolic.graph import Node, names_in
from dengue_kernels.symbolic.names import as_typed, visible

FEWEST_POINTS = 20  # Agreement at fewer may be chance.
_POWERS = {"R0": 1, "R0_squared": 2}
_LEFT_SIDE = re.compile(r"^\s*R_?0\s*=(?!=)")  # As pasted from a paper.
_CROSSINGS = 48  # How many points with R0 = 1 are sought,
_SECANT_STEPS = 14  # and with at most how many steps.
_MOST_MOVED = 6  # How many parameters are tried in that search.
_LONGEST_STEP = 2.5  # In the logarithm of a parameter.


def read_formula(model: ModelSpec, text: object) -> Node:
    """Parse the formula that a user claims for R0. It may use parameters, and states for their disease-free values."""
    where = f"{model.origin}: the formula for R0"
    text = _LEFT_SIDE.sub("", text) if isinstance(text, str) else text
    node = model.parse(text, where)
    for name in names_in([node]):
        if name not in model.parameters and name not in model.states:
            raise InputError(
                f"{where} depends on {as_typed(name)}, which changes even without infection. "
                "Write it with parameters, and states for their disease-free values."
            )
    return node


def check(sample: Sample, formula: Node, notes: list[str]) -> R0Check | None:
    """Compare the formula with R0 and its square over the sample. Return None if R0 exists at too few points.

    Anything else that the user should know is appended to `notes`.
    """
    sample = sample.take(np.isfinite(sample.r0))
    if len(sample) < FEWEST_POINTS:
        notes.append(f"The formula was not checked: R0 exists at only {len(sample)} of the parameter points tried.")
        return None
    (claimed,) = sample.evaluate([formula])
    gaps = {label: _log_distance(claimed, sample.r0**power) for label, power in _POWERS.items()}
    nearer = min(gaps, key=lambda label: (gaps[label].max() > TOLERANCE, np.median(gaps[label])))
    agrees, worst = bool(gaps[nearer].max() <= TOLERANCE), int(gaps[nearer].argmax())
    if sample.held:
        notes.append(
            f"The check did not vary {', '.join(sample.held)}: elsewhere the disease-free state is lost or forced."
        )
    if not agrees:
        notes += _near_misses(sample, claimed)
    return R0Check(
        agrees=nearer if agrees else "neither",
        points=len(sample),
        point={name: float(sample.parameters[name][worst]) for name in visible(sample.model.parameters)},
        formula=float(claimed[worst]),
        R0=float(sample.r0[worst]),
        same_threshold=agrees or _same_threshold(sample, formula, claimed),
        relation=None if agrees else _relation(sample, claimed),
    )


def _log_distance(claimed: Array, numerical: Array) -> Array:
    """Return the absolute logarithm of their ratio, which is infinite where the ratio has no logarithm."""
    with np.errstate(all="ignore"):
        return np.where(
            claimed == numerical, 0.0, np.nan_to_num(abs(np.log(claimed / numerical)), nan=np.inf, posinf=np.inf)
        )


def _near_misses(sample: Sample, claimed: Array) -> list[str]:
    """Return a note if a wrong formula is a related quantity, such as R0 at time 0 or from averaged rates."""
    changes = changes_for_good(sample.model)
    initial = initial_r0(Points.of(sample.model, sample.parameters, len(sample))) if changes else sample.r0
    for power, words in ((1, "R0"), (2, "the square of R0")):
        if agree(claimed, initial**power).all():
            return [f"The formula is {words} at time 0. What it is compared with is R0 of the final equations."]
        if agree(claimed, sample.averaged**power).all():
            return [f"The formula is {words} from averaged rates, which is not the threshold of the forced model."]
        right = agree(claimed, sample.r0**power)
        if right[OWN]:
            return [f"The formula is {words} at the model's own values, and at {right.sum() - 1} of the other points."]
    return []


def _fitted_exponents(sample: Sample, values: Array) -> tuple[dict[str, float], Array]:
    """Fit `values` by a product of powers of the parameters. Return the exponents, and which points were usable."""
    with np.errstate(all="ignore"):
        logs = np.log(np.array([values, *(abs(sample.parameters[name]) for name in sample.free)]))
    usable = np.isfinite(logs).all(axis=0)
    if usable.sum() < FEWEST_POINTS:
        return {}, usable
    centred = logs[:, usable] - logs[:, usable].mean(axis=1, keepdims=True)
    return dict(zip(sample.free, np.linalg.lstsq(centred[1:].T, centred[0])[0])), usable


def _relation(sample: Sample, claimed: Array) -> str | None:
    """Return the shortest text, such as `R0 * sqrt(b)`, that gives the claimed values as R0 times powers, or None."""
    found = []
    for power in (1, 2, 0.5, 3):
        with np.errstate(all="ignore"):
            rest = claimed / sample.r0**power
            fitted, usable = _fitted_exponents(sample, rest)
            exponents = {name: Fraction(value).limit_denominator(6) for name, value in fitted.items()}
            for name, exponent in exponents.items():
                rest = rest / sample.parameters[name] ** float(exponent)
        rest = rest[usable]
        if fitted and np.isfinite(rest[0]) and agree(rest, rest[0]).all():
            text = _raised("R0", Fraction(power)) + ("" if agree(rest[0], np.ones(())) else f" * {rest[0]:.6g}")
            for name, exponent in sorted(exponents.items(), key=lambda item: item[1] < 0):
                text += f" {'*' if exponent > 0 else '/'} {_raised(name, abs(exponent))}" if exponent else ""
            found.append(text)
    return min(found, key=len, default=None)


def _raised(name: str, exponent: Fraction) -> str:
    """Return the text of a name raised to a positive exponent."""
    if exponent.denominator == 1:
        return name if exponent == 1 else f"{name}^{exponent}"
    return f"sqrt({name})" if exponent == Fraction(1, 2) else f"{name}^({exponent})"


def _same_threshold(sample: Sample, formula: Node, claimed: Array) -> bool | None:
    """Return whether the formula crosses 1 where R0 does, or None if no point with R0 = 1 was found."""
    clear = abs(sample.r0 - 1) > SAME_THRESHOLD_TOLERANCE
    if (np.sign(claimed - 1) != np.sign(sample.r0 - 1))[clear].any():
        return False
    crossings = _crossings(sample)
    return bool((abs(crossings.evaluate([formula]) - 1) < SAME_THRESHOLD_TOLERANCE).all()) if len(crossings) else None


def _crossings(sample: Sample) -> Sample:
    """Find points with R0 = 1, by the secant method on logarithms.

    Each is reached by moving one of the parameters that matter most.
    """
    exponents = _fitted_exponents(sample, sample.r0)[0]
    influential = sorted(exponents, key=lambda name: -abs(exponents[name]))[:_MOST_MOVED]
    influential = [name for name in influential if abs(exponents[name]) > TOLERANCE]
    if not influential:
        return sample.take(np.zeros(0, int))
    start = now = sample.take(np.linspace(0, len(sample) - 1, _CROSSINGS).astype(int))
    moved = np.resize(influential, _CROSSINGS)
    shift, slope = np.zeros(_CROSSINGS), np.array([exponents[name] for name in moved])
    for _ in range(_SECANT_STEPS):
        with np.errstate(all="ignore"):
            before = np.log(now.r0)
            step = np.clip(np.nan_to_num(-before / slope), -_LONGEST_STEP, _LONGEST_STEP)
            step[~(abs(before) > TOLERANCE / 100) | np.isinf(before)] = 0
            if not step.any():
                break
            shift += step
            values = {name: old * np.exp(shift * (moved == name)) for name, old in start.parameters.items()}
            now = Sample.at(sample.model, sample.held, values, _CROSSINGS)
            slope = np.where(step != 0, (np.log(now.r0) - before) / step, slope)
    allowed = np.all([sample.model.quantities[name].allows(now.parameters[name]) for name in influential], axis=0)
    return now.take(allowed & now.like(sample) & (abs(now.r0 - 1) < TOLERANCE))
