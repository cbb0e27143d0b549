"""The entries of a sweep's [parameters] and [initial], with one for each element that they set."""

from collections.abc import Callable, Collection, Iterator, Mapping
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


class ElementEntry(NamedTuple):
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
    """`arrays` are those of the recipe."""
    entries: dict[str, ElementEntry] = {}
    for section, allowed in (("parameters", model.parameters), ("initial", set(model.states))):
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
    return isinstance(entry, dict) and entry != STORED and entry.keys().isdisjoint(GRIDS)


class StoredInputs(NamedTuple):
    """Which of the inputs that chunks make a result holds, and in what form."""

    singly: dict[str, tuple[str, ...]]  # Parameters and states by name or element, with their dimensions.
    whole: dict[str, tuple[str, ...]]  # Names with indices, with the dimensions of all their elements together.
    constant: list[str]  # Parameters with indices, none of whose elements varies.


def stored_inputs(
    model: ModelSpec,
    made: Collection[str],
    entries: Mapping[str, ElementEntry],
    taken: Collection[str],
    dims_of: Callable[[Collection[str]], tuple[str, ...]],
) -> StoredInputs:
    """`made` are the inputs that vary and are not stored as given. `taken` are the names that the result has already.

    An element that the sweep names on its own is stored under that name. Otherwise all of a name are stored together.
    """
    found = StoredInputs({}, {}, [])
    labels = {*taken, *(entry.label for entry in entries.values())}
    for name in made:
        entry, whole = entries.get(name), bare_name(name)
        if whole == name or (entry and entry.label):
            found.singly[name] = dims_of([name])
        elif label(model, whole) not in labels:
            found.whole[whole] = found.whole.get(whole) or dims_of(model.elements(whole))
        elif entry is None or "[" in entry.key:  # The bare name is that of a value for other elements.
            found.singly[name] = dims_of([name])
    for whole in model.notation.indexed:
        elements = model.elements(whole)
        if elements and all(element in model.parameters for element in elements) and not dims_of(elements):
            found.constant.append(whole)
    return found
