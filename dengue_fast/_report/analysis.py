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
from dengue_fast._epidemic.reproduction import REASONS, Reproduction, initial_r0, reproduction, why_no_r0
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

# The fields that are left out of the JSON where they are None.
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
        """Return the text that `dengue-fast analyze --json` prints. NaN is null, and a complex number is a pair."""
        fields = _json_value(dataclasses.asdict(self))
        absent = [key for key in _OPTIONAL if self[key] is None]
        return json.dumps({key: value for key, value in fields.items() if key not in absent}, indent=2)

    def __repr__(self) -> str:
        return rendering.render(self, markdown=False)

    def _repr_markdown_(self) -> str:
        return rendering.render(self, markdown=True)


def _json_value(value: Any) -> Any:
    """Return the value with each complex number in it as a pair, and each infinite or undefined number as None."""
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list):
        return [_json_value(item) for item in value]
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
    request = None
    if threshold is not None:
        _require_infection(spec, "a threshold")
    if formulas or check_R0 is not None:
        from dengue_fast._formulas.request import FormulaRequest  # It imports SymPy, which is slow.

        _require_infection(spec, "a formula")
        request = FormulaRequest(spec, formulas, check_R0)
    threshold_search = None if threshold is None else _model_and_parameter(spec, threshold)

    points = Points.of(spec, spec.parameters, 1)
    notes = [*spec.infection_notes, *doubts(spec), *about_region_totals(points), *about_stated_period(analysed(points))]
    parameter_values = {name: value for name, value in spec.parameters.items() if not is_hidden(name)}
    report = Report(
        model=spec.name,
        parameters=parameter_values,
        R0=None,
        R0_averaged=None,
        disease_free=None,
        sensitivity={},
        equilibria=[],
        threshold=None,
        notes=notes,  # Each step below adds its own to this list.
    )
    disease_free = None
    if spec.infection:
        known = reproduction(points)
        disease_free = known.disease_free
        report = dataclasses.replace(report, **_fields_about_r0(spec, points, known))
        notes += _notes_about_r0(points, known)

    found = search.equilibria(points, disease_free, r0=np.array([report.R0], float))
    notes += [*search.notes(points, found), *_notes_about_counters(spec)]
    report = dataclasses.replace(report, equilibria=_described_equilibria(points, found))
    if threshold_search:
        report = dataclasses.replace(report, threshold=find_threshold(*threshold_search, notes))
    if spec.derived_infection:
        terms = dict(spec.derived_infection)
        report = dataclasses.replace(report, new_infections=terms, definitions=_definitions_in_terms(spec))
    if request and report.R0 is not None:
        derived, verdict = request.answer(report.R0, report.R0_averaged is not None, notes)
        report = dataclasses.replace(report, formulas=derived, R0_check=verdict)
    return with_exact_count(report, spec, preset)


def _require_infection(model: ModelSpec, wanted: str) -> None:
    """Refuse a model without infected states. `wanted` is what the user asked for that needs them."""
    if not model.infection:
        remedy = " ".join(model.infection_notes) or "Add 'infected' or an [infection] table to the model."
        raise InputError(f"{model.origin}: {wanted} needs R0, and so infected states. {remedy}")


def _model_and_parameter(model: ModelSpec, given: str) -> tuple[ModelSpec, str]:
    """Return the model in which a threshold is sought, and the name of its parameter there.

    For the bare name of a vector or a matrix, that is a model in which all the elements follow one parameter.
    """
    name = normal_name(str(given))
    searched = model
    if bare_name(name).strip() in model.notation.indexed:
        searched, name = with_one_value(model, name, f"{model.origin}: threshold")
    if name not in searched.parameters:
        raise InputError(f"{model.origin}: threshold '{name}' is no parameter. {suggest(name, model.parameters)}")
    return searched, name


def _fields_about_r0(model: ModelSpec, points: Points, known: Reproduction) -> dict[str, Any]:
    """Return the report's fields for R0, those of its variants that apply, and the disease-free state."""
    fields: dict[str, Any] = {
        "R0": float(known.r0[0]),
        "disease_free": _by_state(model, known.state[:, 0]),
        "sensitivity": dict(zip(indexed(model), sensitivity(points, known)[:, 0].tolist())),
    }
    if known.periodic[0] or known.points.forced[0]:
        fields["R0_averaged"] = float(known.averaged[0])
    if changes_for_good(counters(model).core):
        fields["R0_initial"] = float(initial_r0(points)[0])
    strains = strain_index(model)
    if strains:
        labels = [f"{strains.index.name} {label}" for label in strains.index.labels]
        fields["R0_strains"] = dict(zip(labels, r0_by_strain(strains, known)[:, 0].tolist()))
    return fields


def _notes_about_r0(points: Points, known: Reproduction) -> list[str]:
    """Say why R0 is missing or 0, and anything that is unusual about the disease-free state."""
    notes = []
    if known.reason[0]:
        notes.append(f"There is no R0: {why_no_r0(points, list(REASONS)[known.reason[0]])}.")
    elif known.r0[0] == 0:
        notes.append("R0 is 0: at the disease-free state no infection is passed on. It has no sensitivity indices.")
    return [*notes, *about_disease_free(known)]


def _notes_about_counters(model: ModelSpec) -> list[str]:
    """Say which states only count, such as cumulative cases, if any do."""
    counting = [state for state in model.states if state not in counters(model).core.states]
    if not counting:
        return []
    note = (
        f"Nothing depends on {', '.join(counting)}. Such a counter is left out of equilibria and eigenvalues; "
        "where it has stopped, it is shown at its initial value."
    )
    return [note]


def _definitions_in_terms(model: ModelSpec) -> dict[str, str] | None:
    """Return the definitions that the derived new-infection terms name, as they were typed, or None for none."""
    named = re.findall(r"\w+", " ".join(model.derived_infection.values()))
    typed = {normal_name(name): text for name, text in parse_toml(model.text, "").get("definitions", {}).items()}
    keys = [key for name in dict.fromkeys(named) for key in typed if bare_name(key).strip() == name]
    return {key: " ".join(str(typed[key]).split()) for key in keys} or None


def _by_state(model: ModelSpec, y: np.ndarray) -> dict[str, float]:
    """Return a vector of the model's states as values by name."""
    return dict(zip(model.states, y.tolist()))


def _described_equilibria(points: Points, found: search.Equilibria) -> list[Equilibrium]:
    """Return each equilibrium that was found, with its eigenvalues, its tests of stability and its invasion number."""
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
            state=_by_state(model, found.states[:, index]),
            eigenvalues=np.sort_complex(found.spectra[: len(jacobian), index])[::-1].tolist(),
            routh_hurwitz=criteria.routh_hurwitz(jacobian),
            compound_test=criteria.compound_test(jacobian),
            invasion_number=None if np.isnan(invasion[index]) else float(invasion[index]),
        )
        for index, jacobian in enumerate(jacobians)
    ]
