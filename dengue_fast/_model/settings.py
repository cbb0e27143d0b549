"""Set parameters and initial states by name to single values, and check a model's values."""

import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.expansion import Bindings, BoundExpression
from dengue_fast._language.indices import Index, bare_name
from dengue_fast._language.parser import Vocabulary, parse
from dengue_fast._language.sizing import Sizer, check_operations
from dengue_fast._language.syntax import Source
from dengue_fast._model.indexed.targets import Target, element_values, target_of, without_overlaps
from dengue_fast._model.spec import ModelSpec, in_order
from dengue_kernels.symbolic.graph import Formula, Node, names_in, number, substitute, symbol
from dengue_kernels.symbolic.names import as_typed
from dengue_kernels.symbolic.system import Values

CANCELLED = 1e-14  # A start below this share of the largest is what rounding leaves of 0, as in 1 - 0.9 - 0.1.


def known_target(model: ModelSpec, given: object, allowed: Collection[str], where: str) -> Target:
    """Return what a key names: one name or element, or several elements. `where` names the file and the table.

    It is refused unless all are `allowed`.
    """
    target = target_of(str(given), model.notation, model.names, where)
    for name in target.elements:
        if name in allowed:
            continue
        typed = target.whole.name if target.whole else name
        if name in model.series:
            remedy = "It is a series: give other data for it under [series]."
        elif name in model.definitions:
            remedy = "It is a definition: set the parameters in it."
        elif name in model.quantities:
            remedy = f"It belongs under [{'parameters' if name in model.parameters else 'initial'}]."
        else:
            raise InputError(f"{where}: unknown name {shown(name)}. {suggest(name, allowed)}")
        raise InputError(f"{where}: '{typed}' cannot be set here. {remedy}")
    return target


def known_name(model: ModelSpec, given: object, allowed: Collection[str], where: str) -> str:
    """Return the one name or element that a key names, in the model's spelling. See `known_target` for the checks."""
    target = known_target(model, given, allowed, where)
    if not target.is_single:
        example = next(iter(target.elements), f"{bare_name(target.key)}[1]")
        raise InputError(f"{where}: '{given}' stands for several elements. Name one, such as '{example}'.")
    return next(iter(target.elements))


def targets_of(model: ModelSpec, keys: Iterable[object], allowed: Collection[str], where: str) -> list[Target]:
    """Return the `known_target` of each key of a table. A bare name keeps only the elements that no other key names."""
    return without_overlaps([known_target(model, key, allowed, where) for key in keys], where)


def values_for(model: ModelSpec, target: Target, value: Any, where: str) -> dict[str, Any]:
    """Return what `rule` takes for each element, from a number, an expression, or the values of a whole array."""

    def bind(item: Any, variables: Mapping[str, Index], each: list[Bindings]) -> list[Any]:
        if not isinstance(item, str) or (len(each) == 1 and not variables):
            return [item] * len(each)
        parsed = parse(Source(item, where), Vocabulary.of(model.names, model.notation), variables)
        check_operations(len(each) * Sizer(model.notation).of_expression(parsed), parsed.source)
        return [BoundExpression(parsed, model.notation, bindings) for bindings in each]

    return element_values(target, value, bind, where)


def with_one_value(model: ModelSpec, given: object, where: str) -> tuple[ModelSpec, str]:
    """Return the model in which the named parameter is one number, and its name there, for a search along it.

    The bare name of a vector or a matrix becomes a parameter that all its elements follow, if they are equal now.
    """
    target = known_target(model, given, model.parameters, where)
    if target.whole is None:
        return model, known_name(model, given, model.parameters, where)
    name, (first, *_) = target.whole.name, target.elements
    if len({model.parameters[element] for element in target.elements}) > 1:
        raise InputError(
            f"{where}: the elements of '{name}' differ. Name one, such as '{first}', or multiply them all by a "
            "parameter in the model, and name that."
        )
    widened = model.replaced(
        parameters={**model.parameters, name: model.parameters[first]},
        quantities={**model.quantities, name: model.quantities[first]},
    )
    return widened.changed(dict.fromkeys(target.elements, symbol(name))), name


def rule(model: ModelSpec, name: str, value: Any, where: str) -> Node:
    """Return the graph for a number or an expression that sets the parameter or initial state `name`."""
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        value = float(value)
    node = model.parse(value, where)
    for used in names_in([node]):
        if used not in (model.parameters if name in model.parameters else model.quantities):
            allowed = "parameters" if name in model.parameters else "parameters and initial states"
            raise InputError(f"{where} depends on '{as_typed(used)}'. Write it with {allowed} alone.")
    if node.op == "number":
        model.quantities[name].check(node.value, where)
    return node


def with_settings(model: ModelSpec, settings: Mapping[str, Any]) -> ModelSpec:
    """Return the model with these parameters and initial states set. A value may be an expression of the others."""
    if not settings:
        return model
    rules = {name: model.derived.get(name, number(value)) for name, value in model.parameters.items()}
    starts, named = dict(model.initial), set()
    settings = {str(key): value for key, value in settings.items()}
    for target in targets_of(model, settings, model.quantities, model.origin):
        for name, value in values_for(model, target, settings[target.key], f"{model.origin}: {target.key}").items():
            named.add(name)
            table = rules if name in rules else starts
            table[name] = rule(model, name, value, f"{model.origin}: {name}")
    for group in (rules, starts):
        for name in in_order(group, f"{model.origin}: the values set"):
            (group[name],) = substitute([group[name]], group)
    for name, node in rules.items():
        model.quantities[name].check(node.value, f"{model.origin}: {name}")
    model = model.changed({name: rules[name] for name in rules if name in named} | starts)
    check_lengths(model, model.parameters, f"{model.origin}: ")
    return model


def check_values(model: ModelSpec, where: str) -> None:
    """Refuse a model whose parameters, initial values or period are out of range. `where` starts each message."""
    for name, value in model.parameters.items():
        model.quantities[name].check(value, f"{where}parameters.{name}")
    for table, all_levels in (("initial", model.initial), ("disease_free", model.disease_free)):
        levels = {state: node for state, node in all_levels.items() if model.series.keys().isdisjoint(names_in([node]))}
        values = Formula(list(levels.values()))(model.parameters, 1)[:, 0]
        values[abs(values) < CANCELLED * abs(values).max(initial=0)] = 0
        for state, value in zip(levels, values):
            model.quantities[state].check(value, f"{where}{table}.{state}")
    if model.period is not None and not Formula([model.period]).each(model.parameters)[0] > 0:
        raise InputError(f"{where}period is not above 0. Give the time after which the equations repeat.")
    check_lengths(model, model.parameters, where)


def check_lengths(model: ModelSpec, parameters: Values, where: str) -> None:
    """Refuse an event whose time is undefined, and a turn of an angle or a time between repeats that is not above 0."""
    lengths = [(f"states.{state}.wraps", turn, "the length of a full turn") for state, turn in model.wraps.items()]
    for name, event in zip(model.events, model.system.events):
        if event.every is not None:
            lengths.append((f"events.{name}.every", event.every, "the time between repeats"))
        times = event.at if event.until is None else (*event.at, event.until)
        if any(np.isnan(time).all() for time in Formula(times).each(parameters)):
            raise InputError(f"{where}events.{name} has a time that is undefined. Check for a divisor of 0.")
    for key, node, meaning in lengths:
        values = np.atleast_1d(Formula([node]).each(parameters)[0])
        if (values <= 0).any() or np.isnan(values).all():
            raise InputError(f"{where}{key} cannot be {np.sort(values)[0]:g}. Give {meaning}, above 0.")
