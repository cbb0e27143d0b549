"""From the text of an SBML file to a checked model."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec
from dengue_fast._sbml import about
from dengue_fast._sbml.contents import Contents
from dengue_fast._sbml.document import Refusal, items, read_document
from dengue_fast._sbml.draft import Draft
from dengue_fast._sbml.equations import SbmlEquations
from dengue_fast._sbml.events import EventTranslator, listed_events
from dengue_fast._sbml.infected import propose

_REMEDY = "give them as in 'dengue-fast import FILE --infected E,I'."


def translate(text: str, origin: str, infected: Sequence[str] | None = None) -> ModelSpec:
    """Translate an SBML file into a model, whose `text` is a model file.

    If `infected` is None, the infected states are proposed from the equations.
    """
    names = re.findall(r"[^\s,]+", infected) if isinstance(infected, str) else infected
    if names is not None and not (isinstance(names, Iterable) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{origin}: the infected states cannot be {shown(infected)}. Give a list of names.")
    try:
        return _translate(text.lstrip("\ufeff"), origin, None if names is None else tuple(names))
    except Refusal as refusal:
        raise InputError(f"{origin}: {refusal}") from None
    except RecursionError:
        raise InputError(f"{origin}: its functions or initial values are nested too deeply. Flatten them.") from None


def names_of_ids(text: str) -> dict[str, str]:
    """Return the name that the model file has for each of an SBML file's ids."""
    return Contents(*read_document(text), []).names.of


@functools.lru_cache(maxsize=8)
def _translate(text: str, origin: str, infected: tuple[str, ...] | None) -> ModelSpec:
    """Fill a draft of the model file step by step, and read it as any other model file is read."""
    element, level = read_document(text)
    draft = Draft(_heading(element, origin), about.notes(element))
    constraints = list(items(element, "listOfConstraints"))
    if constraints:
        draft.warnings.append(f"Left out: {len(constraints)} constraint(s). They change no value, and are not checked.")
    contents = Contents(element, level, draft.warnings)
    events = listed_events(contents, draft.warnings)
    changed = {name for event in events for name in event.changes}
    equations = SbmlEquations(contents, draft, changed, [node for event in events for node in event.nodes])
    model = read_model(draft.text(), origin)  # It has no events yet.
    EventTranslator(equations, draft, model, contents.names).add(events)
    draft.signed = {name for name, value in model.parameters.items() if value < 0}
    if infected is not None:
        known = {name: name for name in model.states} | equations.amounts
        draft.infected = [_state(contents.names.of.get(given, given), known, origin) for given in infected]
        model = read_model(draft.text(), origin) if draft.infected else _as_general_ode(draft, origin)
    else:
        model = _with_proposal(draft, model, origin)
    return model.replaced(warnings=(*(f"{origin}: {warning}" for warning in draft.warnings), *model.warnings))


def _heading(model: Element, origin: str) -> dict[str, str]:
    """Return the keys at the top of the model file that only describe it."""
    time_unit = about.Units(model).default("time")
    return {
        "name": about.model_name(model) or about.plain(Path(origin).stem) or "model",
        "description": about.plain(model.get("name", "")),
        "citation": about.citation(model),
        "time_unit": "" if time_unit == "1" else time_unit,
    }


def _state(given: str, known: dict[str, str], origin: str) -> str:
    """Return the state that a name given as infected stands for, or refuse it."""
    if given not in known:
        raise InputError(f"{origin}: {shown(given)} is given as infected, but is no state. {suggest(given, known)}")
    return known[given]


def _as_general_ode(draft: Draft, origin: str) -> ModelSpec:
    """Read the draft as a model without infected states, whose values may have any sign."""
    draft.infected, draft.signed = [], set()
    return read_model(draft.text(), origin)


def _with_proposal(draft: Draft, model: ModelSpec, origin: str) -> ModelSpec:
    """Read the draft with the infected states that its equations suggest, or as a general ODE if none will do."""
    draft.infected = propose(model, {name for event in draft.events.values() for name in event.changes})
    listed, finding = ", ".join(draft.infected), "No states look like an infection."
    if draft.infected:
        draft.about_infected = f"A proposal, made from the equations: check it. To name others, {_REMEDY}"
        try:
            model = read_model(draft.text(), origin)
        except InputError as error:
            finding = about.plain(f"{listed} look infected, but then {str(error).removeprefix(f'{origin}: ')}", 500)
        else:
            note = f"The infected states, {listed}, are a proposal made from the equations. To name others, {_REMEDY}"
            return model.replaced(infection_notes=(note, *model.infection_notes))
    draft.about_infected = f'{finding} For an R0, list the infected states, as in infected = ["E", "I"].'
    return _as_general_ode(draft, origin).replaced(infection_notes=(f"{finding} If some are infected, {_REMEDY}",))
