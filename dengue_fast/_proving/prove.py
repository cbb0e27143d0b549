"""Prove a theorem about a model, or say why there is none."""

import contextlib
import logging
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dengue_fast._ensemble.array_intake import with_arrays_read
from dengue_fast._errors import InputError, RunError, shown
from dengue_fast._files.paths import recording_inputs
from dengue_fast._loading.loading import ModelLike, find_model
from dengue_fast._model.settings import targets_of, with_settings
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.attempts import Attempt, attempt
from dengue_fast._proofs.checker.limits import NotProved
from dengue_fast._proofs.closed_populations import with_initial_totals
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proving.proof_files import Proof, proof_of

DEFAULT_EFFORT = 30.0
_FALSE_BY_SIMULATION = "The claim is false by simulation:"
_STARTS = 128  # That `stability` follows, in search of a counterexample.
_MOST_RANGES_SIMULATED = 4  # It tries the corners of the box.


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
    count = None if found.equilibria is None else len(found.equilibria)
    if found.theorem is not None:
        return proof_of(found.theorem, plain, values, equilibria=count, _inputs=tuple(inputs))
    verdict, start = _simulated_verdict(model, spec, preset, at_low, at_high, ranged)
    reason = f"Not proved: {found.reason}."
    if found.is_refuted:
        reason = f"Both claims are false: {found.reason}."
        verdict = verdict.replace(_FALSE_BY_SIMULATION, "Also,") if verdict.startswith(_FALSE_BY_SIMULATION) else ""
    elif not verdict:
        verdict = "That does not mean that the claim is false."
    return Proof(None, equilibria=count, reason=f"{reason} {verdict}".strip(), counterexample=start)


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


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the advice of a run that the user did not ask for."""
    logger = logging.getLogger("dengue_fast")

    def is_notice(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    logger.addFilter(is_notice)
    try:
        yield
    finally:
        logger.removeFilter(is_notice)


def _simulated_verdict(
    given: ModelLike, model: ModelSpec, preset: str | None, at_low: ModelSpec, at_high: ModelSpec, ranged: list[str]
) -> tuple[str, dict[str, float] | None]:
    """Return what `stability` finds, in sentences, and its counterexample if it has one."""
    from dengue_fast._api import stability  # Only a failed proof pays for the import.

    if not model.infection or len(ranged) > _MOST_RANGES_SIMULATED:
        return "", None
    base = model.with_preset(preset)
    following = {name for name, rule in at_low.derived.items() if base.derived.get(name) is rule}
    values: dict[str, Any] = {
        name: value
        for name, value in at_low.parameters.items()
        if name not in following and (value != base.parameters[name] or name in base.derived)
    }
    if ranged and any(at_low.parameters[name] != at_high.parameters[name] for name in values.keys() - ranged):
        return "", None  # A value that was set follows a range.
    values |= {name: sorted({at_low.parameters[name], at_high.parameters[name]}) for name in ranged}
    try:
        with _quietly():
            result = stability(given, preset=preset, parameters=values, samples=_STARTS, workers=1, progress=False)
    except (InputError, RunError):
        return "", None
    names = result.verdict.attrs["flag_meanings"].split()
    points = [result.isel(dict(zip(result.verdict.dims, place))) for place in np.ndindex(result.verdict.shape)]
    verdicts = [names[int(point.verdict)] for point in points]
    for point, verdict in zip(points, verdicts):
        if verdict not in ("disease_free", "undecided", "failed") and (ranged or verdict != "endemic"):
            return _refutation(model, point, verdict, ranged)
    if set(verdicts) <= {"disease_free", "endemic"}:
        end = "without infection" if verdicts[0] == "disease_free" else "at one endemic equilibrium"
        return f"The claim is not known to be false: all {_STARTS} starts that 'stability' followed end {end}.", None
    return "", None


def _refutation(model: ModelSpec, point: Any, verdict: str, ranged: list[str]) -> tuple[str, dict[str, float] | None]:
    at = ", ".join(
        f"{name} = {float(point[name]):g}" for name in ranged if name in point.variables and not point[name].ndim
    )
    ends = {"multistable": "starts end in different ways", "endemic": "the infection lasts"}.get(
        verdict, f"the starts end {verdict}"
    )
    lasts = point.disease_verdict.attrs["flag_meanings"].split()[int(point.disease_verdict)]
    if lasts in ("dies_out", "undecided"):
        return "", None
    r0 = f" R0 = {float(point.R0):.6g}, and" if np.isfinite(point.R0) else ""
    text = f"{_FALSE_BY_SIMULATION} {f'at {at}, ' if at else ''}'stability' finds that{r0} {ends}."
    columns = {
        name: point[f"counterexample_{name}"] for name in dict.fromkeys(s.partition("[")[0] for s in model.states)
    }
    start: dict[str, float] = {}
    for name, column in columns.items():
        start |= dict(zip(model.elements(name), column.values[np.isfinite(column.values)].ravel().tolist()))
    if start.keys() != set(model.states):
        return text, None
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in start.items())
    return f"{text} A start that does not end as R0 predicts is {listed}.", start
