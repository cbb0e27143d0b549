"""The entries of a sweep's [parameters] and [initial], with one for each element that they set."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from dengue_fast._ensemble.entries import GRIDS
from dengue_fast._ensemble.labelled import STORED, Labelled, label
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError
from dengue_fast._language.indices import bare_name
from dengue_fast._model.indexed.targets import Target, is_wrapped
from dengue_fast._model.settings import targets_of, values_for
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.symbolic.graph import symbol

_MOST_DERIVED = 100  # Elements of a parameter that only follows others, if each member's values are to be stored.


class ElementEntry(NamedTuple):
    """What a sweep gives for one parameter or initial state, and where it does so."""

    value: Any  # A number, an expression or a graph; a grid or a draw as typed; or stored values.
    key: str  # Its place in the sweep, such as `parameters.beta`.
    label: str | None  # What the result calls it, unless it is stored only with the other elements of its name.


def set_parameters(model: ModelSpec, sweep: Sweep, origin: str) -> set[str]:
    """Return the parameters that the sweep sets, by element."""
    targets = targets_of(model, sweep.parameters, model.parameters, f"{origin}: [parameters]")
    return {element for target in targets for element in target.elements}


def element_entries(
    model: ModelSpec, sweep: Sweep, arrays: Mapping[str, Labelled], origin: str
) -> dict[str, ElementEntry]:
    """Return the entry of each parameter or state that the sweep sets, by element. `arrays` are the recipe's."""
    entries: dict[str, ElementEntry] = {}
    for section, allowed in (("parameters", model.parameters), ("initial", dict.fromkeys(model.states))):
        typed = getattr(sweep, section)
        for target in targets_of(model, typed, allowed, f"{origin}: [{section}]"):
            key = f"{section}.{next(iter(target.elements)) if target.is_single else target.key}"
            for element, value, name in _of_target(model, target, typed[target.key], arrays, f"{origin}: {key}"):
                entries[element] = ElementEntry(value, key, name and label(model, name))
    return entries


def _of_target(
    model: ModelSpec, target: Target, entry: Any, arrays: Mapping[str, Labelled], where: str
) -> Iterator[tuple[str, Any, str | None]]:
    """Yield each element with its value, and the name under which the result holds it, if it does so apart."""
    if not target.elements:
        return
    first, *others = target.elements
    if entry == STORED:
        stored = label(model, target.whole.name if target.whole else first)
        if stored not in arrays:
            raise InputError(f"{where} is stored in a result. Run that result, not the text of its sweep.")
        entry = arrays[stored]
    if isinstance(entry, Labelled) and target.whole and set(target.whole.dims) <= set(entry.dims):
        dims = entry.dims[: -len(target.whole.dims)]
        flat = entry.values.reshape(*entry.values.shape[: len(dims)], -1)
        for element in target.elements:
            values = flat[..., target.whole.places[element]]
            yield element, Labelled(dims, values) if dims else float(values), None
    elif not isinstance(entry, dict | list | Labelled) or (target.whole and is_wrapped(entry)):
        for element, value in values_for(model, target, entry, where).items():
            yield element, value, element if target.is_single else None
    elif target.whole:  # One grid or draw serves all. The first element takes it, and the others follow that.
        yield first, entry, target.whole.name
        yield from ((element, symbol(first), None) for element in others)
    else:  # Each has a grid or a draw of its own. A grid is a dimension, and so needs a name.
        for element in target.elements:
            yield element, entry, element if target.is_single or not is_draw(entry) else None


def is_draw(entry: Any) -> bool:
    """Whether an entry, as it is typed, is a random draw."""
    return isinstance(entry, dict) and entry != STORED and entry.keys().isdisjoint(GRIDS) and not is_wrapped(entry)


class IndexedInputs(NamedTuple):
    """The inputs with indices that a result holds beside those that were given as arrays."""

    shared: dict[str, str]  # Bare names whose elements share one draw, each with the element that takes it.
    whole: dict[str, tuple[str, ...]]  # Those whose elements vary, with the dimensions of all of them together.
    constant: list[str]  # Parameters none of whose elements varies.


def stored_inputs(
    model: ModelSpec,
    made: Iterable[str],
    entries: Mapping[str, ElementEntry],
    taken: Collection[str],
    dims_of: Callable[[Collection[str]], tuple[str, ...]],
) -> tuple[list[str], IndexedInputs]:
    """Return the inputs that are stored under their own names, and those that are stored under bare names.

    `made` are those that vary and were not given as arrays. `taken` are the names that the result has already.
    An element is stored on its own if the sweep names it so, or if its bare name stands for something else.
    """
    singly, found = [], IndexedInputs({}, {}, [])
    labels = {*taken, *(entry.label for entry in entries.values())}
    for name in made:
        entry, whole = entries.get(name), bare_name(name)
        if whole == name or (entry and entry.label == label(model, name)):
            singly.append(name)
        elif entry and entry.label:
            found.shared[whole] = name
        elif label(model, whole) in labels:
            singly += [name] if entry is None or "[" in entry.key else []
        elif whole not in found.whole:
            is_large = model.is_parameter(whole) and model.notation.indexed[whole].size > _MOST_DERIVED
            if not is_large or (entry and is_draw(entry.value)):
                found.whole[whole] = dims_of(model.elements(whole))
    for whole in model.notation.indexed:
        elements = model.elements(whole)
        if elements and all(element in model.parameters for element in elements) and not dims_of(elements):
            found.constant.append(whole)
    return singly, found
