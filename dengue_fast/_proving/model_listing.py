"""The equations and values that a theorem is about. A proof file may give its model any name, so they are stated."""

from collections.abc import Mapping
from typing import Any

from dengue_fast._language.parser import normal_name
from dengue_fast._proofs.checker.equations import ExactEquations
from dengue_fast._proofs.plain_models import PlainModel
from dengue_fast._proving.styles import TextStyle, listed

_LONGEST_LISTING = 6000  # Characters. Of a larger model, only the values that were set are listed.


def model_listing(
    plain: PlainModel, values: Mapping[str, Any], equations: ExactEquations, style: TextStyle
) -> list[str | list[str]]:
    """Return paragraphs and lists of equations. They leave out what neither the equations nor the region use."""
    values = {normal_name(name): value for name, value in values.items()}
    rates, definitions, parameters = (
        {
            normal_name(name): entry["value"] if isinstance(entry, dict) else entry
            for name, entry in plain.tables.get(table, {}).items()
            if normal_name(name) in equations.known
        }
        for table in ("equations", "definitions", "parameters")
    )
    opening = f"Take the model {style.code(plain.model.name)}"
    parameters |= {name: value for name, value in values.items() if name in parameters}
    if len(str([rates, definitions, parameters])) > _LONGEST_LISTING:
        settings = [f"{style.code(name)} = {style.code(value)}" for name, value in values.items()]
        return [f"{opening}, with {listed([*settings, 'the equations and other values of its file'])}."]

    def setting(name: str, value: Any) -> str:
        if isinstance(value, list):
            low, high = (style.math(style.typed(end)) for end in value)
            return f"any {style.math(style.name(name))} from {low} to {high}"
        return style.math(f"{style.name(name)} = {style.typed(value)}")

    lines = [style.math(f"{style.name(state)}' = {style.typed(rate)}") for state, rate in rates.items()]
    lines += [setting(name, entry) for name, entry in definitions.items()]
    ranges_last = sorted(parameters.items(), key=lambda item: isinstance(item[1], list))
    settings = [setting(name, value) for name, value in ranges_last]
    return [f"{opening}:", lines, *([f"with {listed(settings)}."] if settings else [])]
