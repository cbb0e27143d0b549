"""Where there is no proof, what `stability` says of the two claims."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, RunError
from dengue_fast._loading.loading import ModelLike
from dengue_fast._model.spec import ModelSpec

_STARTS = 128  # That `stability` follows, in search of a counterexample.
_MOST_RANGES_SIMULATED = 4  # It tries the corners of the box.
_ENDS = {
    "multistable": "starts end in different ways",
    "endemic": "the infection lasts",
    "periodic": "the infection lasts, on a cycle",
}


@dataclass(frozen=True)
class SimulatedVerdict:
    conclusion: str = "That does not mean that either claim is false."
    evidence: str = ""
    is_false: bool = False
    counterexample: dict[str, float] | None = None

    @property
    def sentences(self) -> str:
        return f"{self.conclusion} {self.evidence}".strip()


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


def simulated_verdict(
    given: ModelLike, model: ModelSpec, preset: str | None, at_low: ModelSpec, at_high: ModelSpec, ranged: list[str]
) -> SimulatedVerdict:
    """Return what `stability` finds, at the values of `at_low` or at the corners of the box."""
    from dengue_fast._api import stability  # Only a failed proof pays for the import.

    if not model.infection or len(ranged) > _MOST_RANGES_SIMULATED:
        return SimulatedVerdict()
    base = model.with_preset(preset)
    following = {name for name, rule in at_low.derived.items() if base.derived.get(name) is rule}
    values: dict[str, Any] = {
        name: value
        for name, value in at_low.parameters.items()
        if name not in following and (value != base.parameters[name] or name in base.derived)
    }
    if ranged and any(at_low.parameters[name] != at_high.parameters[name] for name in values.keys() - ranged):
        return SimulatedVerdict()  # A value that was set follows a range.
    values |= {name: sorted({at_low.parameters[name], at_high.parameters[name]}) for name in ranged}
    try:
        with _quietly():
            result = stability(given, preset=preset, parameters=values, samples=_STARTS, workers=1, progress=False)
    except (InputError, RunError):
        return SimulatedVerdict()
    names = result.verdict.attrs["flag_meanings"].split()
    points = [result.isel(dict(zip(result.verdict.dims, place))) for place in np.ndindex(result.verdict.shape)]
    verdicts = [names[int(point.verdict)] for point in points]
    for point, verdict in zip(points, verdicts):
        if verdict not in ("disease_free", "undecided", "failed") and (ranged or verdict != "endemic"):
            return _refutation(model, point, verdict, ranged)
    if set(verdicts) <= {"disease_free", "endemic"}:
        is_extinct = verdicts[0] == "disease_free"
        claim, end = ("Extinction", "without infection") if is_extinct else ("The endemic claim", "at one equilibrium")
        where = ", at each corner of the box," * bool(ranged)
        evidence = f"all {_STARTS} starts that 'stability' followed{where} end {end}."
        return SimulatedVerdict(f"{claim} is not known to be false:", evidence)
    return SimulatedVerdict()


def _refutation(model: ModelSpec, point: Any, verdict: str, ranged: list[str]) -> SimulatedVerdict:
    at = ", ".join(
        f"{name} = {float(point[name]):g}" for name in ranged if name in point.variables and not point[name].ndim
    )
    ends = _ENDS.get(verdict, "the infection lasts, and does not settle")
    lasts = point.disease_verdict.attrs["flag_meanings"].split()[int(point.disease_verdict)]
    if lasts in ("dies_out", "undecided"):
        return SimulatedVerdict()
    r0 = f" R0 = {float(point.R0):.6g}, and" if np.isfinite(point.R0) else ""
    conclusion = f"{'Extinction is' if ranged else 'Both claims are'} false by simulation:"
    text = f"{f'at {at}, ' if at else ''}'stability' finds that{r0} {ends}."
    columns = {
        name: point[f"counterexample_{name}"] for name in dict.fromkeys(s.partition("[")[0] for s in model.states)
    }
    start: dict[str, float] = {}
    for name, column in columns.items():
        start |= dict(zip(model.elements(name), column.values[np.isfinite(column.values)].ravel().tolist()))
    if start.keys() != set(model.states):
        return SimulatedVerdict(conclusion, text, True)
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in start.items())
    return SimulatedVerdict(conclusion, f"{text} A start that does not end as R0 predicts is {listed}.", True, start)
