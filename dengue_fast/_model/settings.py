"""Single values for parameters and initial states, given by name."""

import numbers
from collections.abc import Collection, Mapping
from typing import Any

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._model.parser import expression, normal_name
from dengue_fast._model.reading import in_order
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import Node, names_in, number, substitute


def known_name(model: ModelSpec, given: object, allowed: Collection[str], where: str) -> str:
    """`given` in the model's spelling. `where` names the file and the table."""
    name = normal_name(str(given))
    if name in allowed:
        return name
    if name in model.definitions:
        remedy = "It is a definition: set the parameters in it."
    elif name in model.quantities:
        remedy = f"It belongs under [{'parameters' if name in model.parameters else 'initial'}]."
    else:
        raise InputError(f"{where}: unknown name {shown(name)}. {suggest(name, allowed)}")
    raise InputError(f"{where}: '{name}' cannot be set here. {remedy}")


def rule(model: ModelSpec, name: str, value: Any, where: str) -> Node:
    """The graph for a number or an expression that sets a parameter or an initial state."""
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        value = float(value)
    node = expression(value, model.names, where)
    for used in names_in([node]):
        if used not in (model.parameters if name in model.parameters else model.quantities):
            allowed = "parameters" if name in model.parameters else "parameters and initial states"
            raise InputError(f"{where} depends on '{used.lstrip('@')}'. Write it with {allowed} alone.")
    if node.op == "number":
        model.quantities[name].check(node.value, where)
    return node


def with_settings(model: ModelSpec, settings: Mapping[str, Any]) -> ModelSpec:
    if not isinstance(settings, Mapping):
        raise InputError(f"{model.origin}: parameters cannot be {shown(settings)}. Give a dict of names and values.")
    if not settings:
        return model
    rules = {name: number(value) for name, value in model.parameters.items()}
    starts = dict(model.initial)
    for given, value in settings.items():
        name = known_name(model, given, model.quantities, model.origin)
        (rules if name in rules else starts)[name] = rule(model, name, value, f"{model.origin}: {name}")
    for group in (rules, starts):
        for name in in_order(group, f"{model.origin}: the values set"):
            (group[name],) = substitute([group[name]], group)
    for name, node in rules.items():
        model.quantities[name].check(node.value, f"{model.origin}: {name}")
    return model.changed(rules | starts)
