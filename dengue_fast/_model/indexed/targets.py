"""Keys that name elements, and the value that each element gets from them."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.expansion import Bindings, selected_elements
from dengue_fast._language.indices import Index, IndexedName, bare_name
from dengue_fast._language.parser import normal_name, parse_selection
from dengue_fast._language.sizing import Sizer, check_operations
from dengue_fast._language.syntax import Notation, Source
from dengue_fast._model.indexed.array_values import flat_items, is_array

# Takes a value as typed, the variables that it may use, and their values for each element. Returns a value for each.
Binder: TypeAlias = Callable[[Any, Mapping[str, Index], list[Bindings]], list[Any]]


@dataclass(frozen=True)
class Target:
    """What one key names. A name without indices is its own single element."""

    key: str  # As typed.
    whole: IndexedName | None  # If the key is a bare name that stands for all its elements.
    variables: Mapping[str, Index]
    elements: Mapping[str, Bindings]  # With the values of the variables at each.
    is_single: bool  # Whether its form names just one, as `mu` and `beta[2]` do.


def target_of(
    key: str,
    notation: Notation,
    existing: Container[str],
    where: str,
    variables: Mapping[str, Index] | None = None,
    bindings: Bindings | None = None,
) -> Target:
    """Return the elements that a key names.

    `variables` and `bindings` are those of the event or the group that the key is in.

    A key without subscripts is not checked here: the caller knows best which names belong in its table.
    """
    variables, bindings, name = variables or {}, bindings or {}, normal_name(key)
    if name in notation.indexed:
        whole = notation.indexed[name]
        elements = dict.fromkeys(whole.elements(existing), bindings)
        return Target(key, whole, variables, elements, is_single=False)
    is_spelt_as_in_model = name in existing and not variables  # A variable may have the spelling of a label.
    if "[" not in name or not notation.indices or is_spelt_as_in_model:
        return Target(key, None, variables, {name: bindings}, is_single=True)
    selection = parse_selection(Source(key, where), notation.indices, variables)
    if (name := selection.target.name) not in notation.indexed and name not in existing:
        raise InputError(f"{where}: unknown name {shown(name)}. {suggest(name, notation.indexed)}")
    check_operations(Sizer(notation).of_selection(selection), selection.source)
    elements = dict(selected_elements(selection, notation, existing, bindings))
    is_single = not selection.loops.variables and None not in selection.target.subscripts
    return Target(key, None, {**variables, **selection.loops.variables}, elements, is_single)


def without_overlaps(targets: Iterable[Target], where: str) -> list[Target]:
    """Return the targets, such that no element is in two of them.

    A bare name gives way to keys with subscripts, wherever they stand. Two of those may not name one element.
    """
    targets = list(targets)
    owners: dict[str, str] = {}
    for target in targets:
        for element in () if target.whole else target.elements:
            if owners.setdefault(element, target.key) != target.key and element != bare_name(element):
                raise InputError(
                    f"{where}: {element} is given twice, by '{owners[element]}' and by '{target.key}'. "
                    "Keep one, or leave it out of the other with 'if'."
                )
    return [
        replace(target, elements={name: at for name, at in target.elements.items() if name not in owners})
        if target.whole
        else target
        for target in targets
    ]


def element_values(target: Target, value: Any, bind: Binder, where: str) -> dict[str, Any]:
    """Return the value of each element: its item of an array, or else the one value with its variables bound."""
    if not (target.whole and is_array(value)):
        return dict(zip(target.elements, bind(value, target.variables, list(target.elements.values()))))
    items = flat_items(unwrapped(value, target.whole, where), target.whole, where)
    return {
        element: bind(items[target.whole.places[element]], target.variables, [bindings])[0]
        for element, bindings in target.elements.items()
    }


def is_wrapped(value: Any) -> bool:
    """Whether it has the form `{ over = ["age"], value = [...] }`."""
    return isinstance(value, Mapping) and "value" in value and value.keys() <= {"over", "value"}


def unwrapped(value: Any, indexed: IndexedName, where: str) -> Any:
    """Return the array inside `{ over = ..., value = ... }`, or else the value itself."""
    if not is_wrapped(value):
        return value
    check_over(value.get("over"), indexed, where)
    inner = value["value"]
    for index in () if is_array(inner) else reversed(indexed.indices):
        inner = [inner] * len(index)
    return inner


def check_over(over: Any, indexed: IndexedName, where: str) -> None:
    """Refuse an `over` that differs from the one in the name's declaration."""
    names = [index.name for index in indexed.indices]
    if over is not None and over != names and [over] != names:
        raise InputError(f"{where}.over cannot be {shown(over)}. The model has {indexed.outline}: write {names}.")
