"""Confirm a report's list of equilibria by an exact count."""

import dataclasses
from typing import TypeVar

from dengue_fast._equilibria.search import INCOMPLETE, NOTES
from dengue_fast._model.spec import ModelSpec
from dengue_fast._proofs.census import census
from dengue_fast._report.findings import Findings

AnyFindings = TypeVar("AnyFindings", bound=Findings)


def with_exact_count(report: AnyFindings, model: ModelSpec, preset: str | None) -> AnyFindings:
    """Return the report with `equilibria_count` and `complete`, and with a note on each equilibrium that it lacks."""
    counted = census(model, preset, [each.state for each in report.equilibria])
    if counted is None:
        return report
    notes = [note for note in report.notes if not (counted.is_complete and note == NOTES[INCOMPLETE])]
    for state in counted.missing:
        levels = ", ".join(f"{name} = {value:.6g}" for name, value in state.items())
        notes.append(f"An exact count finds an equilibrium that is not listed: {levels}.")
    return dataclasses.replace(report, equilibria_count=counted.size, complete=counted.is_complete, notes=notes)
