"""Prove a theorem about a model, or say why there is none."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dengue_fast._ensemble.array_intake import with_arrays_read
from dengue_fast._errors import InputError, shown
from dengue_fast._files.paths import recording_inputs
from dengue_fast._loading.loading import ModelLike, find_model
from dengue_fast._model.settings import targets_of, with_settings
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.attempts import Attempt, attempt, conserved_totals
from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.closed_populations import with_initial_totals
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proving.proof_files import Proof, proof_of
from dengue_fast._proving.simulated import simulated_verdict

DEFAULT_EFFORT = 45.0


def prove(
    model: ModelLike,
    preset: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    *,
    effort: float = DEFAULT_EFFORT,
) -> Proof:
    """Prove that the infection dies out, or that one endemic equilibrium attracts every start with infection.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    preset : str, optional
        One of the model's presets.
    parameters : dict, optional
        Other values, each a number or an expression.
    ranges : dict, optional
        A pair (low, high) for each of some parameters. The theorem is then for all values between.
    effort : float, optional
        About how many seconds the search may take.

    Returns
    -------
    Proof
        Its `claim` is "dies_out", "endemic", or None with a `reason`. It also has the `statement`, the same as `latex`,
        and the exact number of `equilibria`. Its method `save` writes a proof file.

    Examples
    --------
    >>> prove("therapeutic_vaccine", ranges={"C_HV": (0, 0.07)}).claim
    'dies_out'
    """
    if isinstance(effort, bool) or not isinstance(effort, numbers.Real) or not 0 < effort < math.inf:
        raise InputError(f"effort cannot be {shown(effort)}. Give a number of seconds above 0.")
    with recording_inputs() as inputs:
        spec = find_model(model)
        settings = with_arrays_read(spec, _table(parameters, "parameters", spec), spec.origin)
    lows, highs = _ends(spec, _table(ranges, "ranges", spec), settings)
    at_low, at_high = (with_settings(spec.with_preset(preset), {**settings, **ends}) for ends in (lows, highs))
    ranged = [name for target in targets_of(spec, lows, spec.parameters, spec.origin) for name in target.elements]
    for name in ranged:
        if at_low.parameters[name] > at_high.parameters[name]:
            raise InputError(f"{spec.origin}: the range of {name} runs downwards. Give its low end first.")
    try:
        plain = PlainModel(spec)
        low, high = (plain.set_values({**settings, **ends}) for ends in (lows, highs))
        values = plain.preset_values(preset) | low | {name: [low[name], high[name]] for name in ranged}
        plain = with_initial_totals(plain, values, at_low)
        found = attempt(plain, values, effort)
    except NotProved as error:
        found = Attempt(None, str(error))
    counted: dict[str, Any] = {}
    if found.equilibria is not None:
        counted = {"equilibria": len(found.equilibria), "_counted_where": _conditions(plain.exact_equations(values))}
    if found.theorem is not None:
        return proof_of(found.theorem, plain, values, _inputs=tuple(inputs), **counted)
    simulated = simulated_verdict(model, spec, preset, at_low, at_high, ranged)
    if found.is_refuted:
        reason = f"Both claims are false: {found.reason}."
        reason += f" Simulation agrees: {simulated.evidence}" * simulated.is_false
    elif simulated.is_false:
        reason = simulated.sentences
    else:
        reason = f"Not proved: {found.reason}." + f" {simulated.sentences}" * bool(spec.infection)
    return Proof(None, reason=reason, counterexample=simulated.counterexample, **counted)


def _conditions(equations: ExactEquations) -> str:
    """Return the words that limit a count of equilibria."""
    conditions = ["the totals of the region hold"] * bool(conserved_totals(equations))
    conditions += ["no denominator is 0"] * any(not each.constant for each in equations.denominators.values())
    return f" at which {' and '.join(conditions)}" * bool(conditions)


def _table(given: Any, name: str, model: ModelSpec) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{model.origin}: {name} cannot be {shown(given)}. Give a dict of names and values.")
    return {str(key): value for key, value in (given or {}).items()}


def _ends(model: ModelSpec, ranges: Mapping[str, Any], settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the low ends of the ranges, and the high ones."""
    for name, ends in ranges.items():
        if not isinstance(ends, Sequence | np.ndarray) or isinstance(ends, str) or len(ends) != 2:
            raise InputError(f"{model.origin}: the range of {name} cannot be {shown(ends)}. Give (low, high).")
        if name in settings:
            raise InputError(f"{model.origin}: {name} has both a value and a range. Keep one.")
    return [{name: ends[side] for name, ends in ranges.items()} for side in (0, 1)]
