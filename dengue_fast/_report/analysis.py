"""The analysis of a model at one parameter point."""

from __future__ import annotations

import dataclasses
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dengue_fast._attractors import outcomes
from dengue_fast._bifurcations.threshold import threshold as find_threshold
from dengue_fast._ensemble.single import one_point
from dengue_fast._epidemic.by_strain import r0_by_strain, strain_index
from dengue_fast._epidemic.consistency import doubts
from dengue_fast._epidemic.next_generation import invasion_numbers
from dengue_fast._epidemic.notes import about_disease_free
from dengue_fast._epidemic.region_totals import about_region_totals
from dengue_fast._epidemic.reproduction import REASONS, initial_r0, reproduction, why_no_r0
from dengue_fast._epidemic.sensitivity import indexed, sensitivity
from dengue_fast._equilibria import criteria, search
from dengue_fast._errors import InputError, suggest
from dengue_fast._files.text import parse_toml
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._loading.loading import ModelLike, find_model
from dengue_fast._long_term.counters import analysed, counters
from dengue_fast._long_term.limit_system import changes_for_good
from dengue_fast._long_term.period_notes import about_stated_period
from dengue_fast._model.settings import with_one_value
from dengue_fast._model.spec import ModelSpec
from dengue_fast._report import rendering
from dengue_fast._report.exact_count import with_exact_count
from dengue_fast._report.findings import Equilibrium, Findings
from dengue_fast._structure.points import Points
from dengue_fast._tasks.sizes import check_states
from dengue_kernels.symbolic.names import is_hidden

# Left out of the JSON if None.
_OPTIONAL = (
    "R0_averaged",
    "R0_initial",
    "R0_strains",
    "equilibria_count",
    "threshold",
    "new_infections",
    "definitions",
    "formulas",
    "R0_check",
)


@dataclass(frozen=True, repr=False)
class Report(Findings):
    """What `analyze` found. It prints as text, and shows as tables in a notebook."""

    def to_json(self) -> str:
        """What `dengue-fast analyze --json` prints. NaN is null, and a complex number a pair."""
        fields = _plain(dataclasses.asdict(self))
        absent = [key for key in _OPTIONAL if self[key] is None]
        return json.dumps({key: value for key, value in fields.items() if key not in absent}, indent=2)

    def __repr__(self) -> str:
        return rendering.render(self, markdown=False)

    def _repr_markdown_(self) -> str:
        return rendering.render(self, markdown=True)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def analyze(
    model: ModelLike,
    preset: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    threshold: str | None = None,
    *,
    table: Any = None,
    table_columns: Sequence[str] | None = None,
    series: Mapping[str, Any] | None = None,
    start_date: Any = None,
    formulas: bool = False,
    check_R0: str | None = None,
) -> Report:
    """Report on one parameter point: R0, its sensitivity indices, and every equilibrium.

    Parameters
    ----------
    model : str, path, dict or Model
        As for `load_model`.
    preset : str, optional
        One of the model's sets of other values.
    parameters : dict, optional
        Other values by name. They may set initial values too, which matter in a closed population.
    threshold : str, optional
        A parameter, whose value at which R0 = 1 is wanted.
    table, table_columns, series, start_date : optional
        As for `simulate`. They must give one point.
    formulas : bool
        Whether to add the disease-free state, F, V and R0 in closed form.
    check_R0 : str, optional
        An expression to compare with R0.

    Returns
    -------
    Report
        It prints as text, has fields such as `R0` and `equilibria`, and gives them all with `to_json()`.

    Examples
    --------
    >>> round(analyze("therapeutic_vaccine").R0, 4)
    0.7433
    """
    spec = find_model(model)
    check_states(spec, "'analyze'")
    spec = one_point(spec, preset, parameters, table, table_columns, series, start_date)
    asked = {"a threshold": threshold is not None, "a formula": formulas or check_R0 is not None}
    for wish in (wish for wish, given in asked.items() if given and not spec.infection):
        remedy = " ".join(spec.infection_notes) or "Add 'infected' or an [infection] table to the model."
        raise InputError(f"{spec.origin}: {wish} needs R0, and so infected states. {remedy}")
    request = None
    if asked["a formula"]:
        from dengue_fast._formulas.request import FormulaRequest

        request = FormulaRequest(spec, formulas, check_R0)
    if threshold is not None:
        searched, threshold = spec, normal_name(str(threshold))
        if bare_name(threshold).strip() in spec.notation.indexed:
            searched, threshold = with_one_value(spec, threshold, f"{spec.origin}: threshold")
        if threshold not in searched.parameters:
            raise InputError(
                f"{spec.origin}: threshold '{threshold}' is no parameter. {suggest(threshold, spec.parameters)}"
            )
    points, notes = Points.of(spec, spec.parameters, 1), [*spec.infection_notes, *doubts(spec)]
    notes += [*about_region_totals(points), *about_stated_period(analysed(points))]
    r0 = averaged = healthy = state = None
    indices: dict[str, float] = {}
    if spec.infection:
        known = reproduction(points)
        r0, healthy = float(known.r0[0]), known.disease_free
        averaged = float(known.averaged[0]) if known.periodic[0] or known.points.forced[0] else None
        state = _named(spec, known.state[:, 0])
        indices = dict(zip(indexed(spec), sensitivity(points, known)[:, 0].tolist()))
        if known.reason[0]:
            notes.append(f"There is no R0: {why_no_r0(points, list(REASONS)[known.reason[0]])}.")
        elif r0 == 0:
            notes.append("R0 is 0: at the disease-free state no infection is passed on. It has no sensitivity indices.")
        notes += about_disease_free(known)
    found = search.equilibria(points, healthy, r0=np.array([r0], float))
    notes += search.notes(points, found)
    if counting := [state for state in spec.states if state not in counters(spec).core.states]:
        notes.append(
            f"Nothing depends on {', '.join(counting)}. Such a counter is left out of equilibria and eigenvalues; "
            "where it has stopped, it is shown at its initial value."
        )
    listed = _listed(points, found)
    crossing = None if threshold is None else find_threshold(searched, threshold, notes)
    values = {name: value for name, value in spec.parameters.items() if not is_hidden(name)}
    report = Report(spec.name, values, r0, averaged, state, indices, listed, crossing, notes)
    if spec.infection and changes_for_good(counters(spec).core):
        report = dataclasses.replace(report, R0_initial=float(initial_r0(points)[0]))
    if strains := strain_index(spec):
        labels = [f"{strains.index.name} {label}" for label in strains.index.labels]
        report = dataclasses.replace(report, R0_strains=dict(zip(labels, r0_by_strain(strains, known)[:, 0].tolist())))
    if spec.derived_infection:
        report = dataclasses.replace(report, new_infections=dict(spec.derived_infection), definitions=_used(spec))
    if request and r0 is not None:
        derived, verdict = request.answer(r0, averaged is not None, notes)
        report = dataclasses.replace(report, formulas=derived, R0_check=verdict)
    return with_exact_count(report, spec, preset)


def _used(model: ModelSpec) -> dict[str, str] | None:
    """The definitions that the derived terms name, as typed."""
    named = re.findall(r"\w+", " ".join(model.derived_infection.values()))
    typed = {normal_name(name): text for name, text in parse_toml(model.text, "").get("definitions", {}).items()}
    keys = [key for name in dict.fromkeys(named) for key in typed if bare_name(key).strip() == name]
    return {key: " ".join(str(typed[key]).split()) for key in keys} or None


def _named(model: ModelSpec, y: np.ndarray) -> dict[str, float]:
    return dict(zip(model.states, y.tolist()))


def _listed(points: Points, found: search.Equilibria) -> list[Equilibrium]:
    model, jacobians = points.model, search.reduced_jacobians(points, found)
    invasion = np.full(len(jacobians), np.nan)
    if model.infection and jacobians:
        final = analysed(points)
        invasion = invasion_numbers(final.model, counters(model).stripped(found.states), final.parameters)
    return [
        Equilibrium(
            kind=outcomes.OUTCOMES[found.kind[index]],
            stable=bool(found.stable[index]),
            growth_rate=float(found.growth_rate[index]),
            state=_named(model, found.states[:, index]),
            eigenvalues=np.sort_complex(found.spectra[: len(jacobian), index])[::-1].tolist(),
            routh_hurwitz=criteria.routh_hurwitz(jacobian),
            compound_test=criteria.compound_test(jacobian),
            invasion_number=None if np.isnan(invasion[index]) else float(invasion[index]),
        )
        for index, jacobian in enumerate(jacobians)
    ]
