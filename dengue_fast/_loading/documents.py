"""The text of a model file, from its keys as Python holds them. That text is then read like any other."""

import datetime
import logging
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml
from dengue_fast._files.toml_writing import toml_text
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._model.indexed.array_values import flat_items, is_array, one_array
from dengue_fast._model.indexed.declarations import Declarations
from dengue_fast._model.indexed.targets import target_of
from dengue_fast._model.keys import ModelFile, SeriesKeys
from dengue_fast._model.reading import model_file
from dengue_fast._model.spec import ModelSpec

_DEEPEST = 12  # No key of a model file lies deeper. A dict that holds itself does.
_ABOUT_PARAMETER = ("over", "units", "description", "min", "max")  # These keys outlast a change of its value.


def model_text(document: Mapping[str, Any], origin: str) -> str:
    """Return the text of the model file with these keys. A key whose value is None is left out."""
    document = dict(document)
    if isinstance(document.get("series"), Mapping):
        entries = document["series"].items()
        document["series"] = {name: _series_entry(entry, str(name), origin) for name, entry in entries}
    labelled: dict[tuple[str, ...], Any] = {}
    plain = _plain(document, (), origin, labelled)
    if labelled:
        _put_in_index_order(plain, labelled, origin)
    return toml_text(plain)


def changed_document(model: ModelSpec, changes: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return the keys of a model's text with some changed.

    The entries of a table are replaced one by one, and None removes one. Any other key is replaced whole.
    """
    document = parse_toml(model.text, origin)
    for key, change in changes.items():
        if key not in ModelFile.model_fields:
            raise InputError(f"{origin}: unknown key '{key}'. {_advice_on_key(key, document)}")
        if hasattr(change, "items") and getattr(change, "ndim", 1) == 1:  # A row of a DataFrame serves as a dict.
            document[key] = _changed_table(model, key, document.get(key, {}), dict(change.items()), origin)
        else:
            document[key] = change
    if isinstance(changes.get("series"), Mapping):  # As in a sweep, a series takes the place of a parameter.
        names = {_spelling(name) for name, entry in changes["series"].items() if entry is not None}
        parameters = document.get("parameters") or {}
        for name in [name for name in parameters if _spelling(name) in names]:
            del parameters[name]
    return document


def warn_of_unused_parameters(before: Sequence[str], after: Sequence[str], text: str, origin: str) -> None:
    """Warn of each new parameter that the model's text names only once, since it is likely a misspelt old one."""
    old = dict.fromkeys(map(bare_name, before))
    words = [normal_name(word) for word in re.findall(r"\w+", text)]
    for name in dict.fromkeys(map(bare_name, after)):
        if name not in old and words.count(name) < 2:
            logging.getLogger("dengue_fast").warning(
                "%s: parameters.%s is new, and nothing in the model uses it. %s", origin, name, suggest(name, old)
            )


def _advice_on_key(key: str, document: Mapping[str, Any]) -> str:
    """Say in which table of the model a name is, or else which key was probably meant."""
    for table in ("parameters", "definitions", "equations"):
        if key in map(bare_name, document.get(table, {})):
            return f'Write {table}={{"{key}": ...}}.'
    return suggest(key, ModelFile.model_fields)


def _spelling(key: object) -> str:
    """Return a key in a form in which two spellings of it agree."""
    return "".join(normal_name(str(key)).split())


def _changed_table(
    model: ModelSpec, table: str, entries: Mapping[str, Any], changes: Mapping[Any, Any], origin: str
) -> dict[str, Any]:
    """Return one table of a model with some entries replaced, added or removed. The others keep their places."""
    changed, typed = dict(entries), {_spelling(key): key for key in entries}
    for given, entry in changes.items():
        key = typed.get(_spelling(given), str(given))
        if entry is None:
            owned = [key] if key in entries else [other for other in entries if re.split(r"[\[(]", other)[0] == key]
            if not owned:
                raise InputError(f"{origin}: [{table}] has no '{key}' to remove. {suggest(key, entries)}")
            for other in owned:
                changed.pop(other, None)
            continue
        if table == "series":
            about = model.series.get(next(iter(model.elements(key)), key)) or model.about(key)
            kept = {field: getattr(about, field) for field in ("units", "description") if getattr(about, field)}
            entry = kept | _series_keys(entry)
        names_file = isinstance(entry, Mapping) and isinstance(entry.get("file"), str | os.PathLike)
        if names_file and model.folder != Path():
            entry = {**entry, "file": Path(entry["file"]).expanduser().absolute()}  # It starts from the working folder.
        if table == "parameters" and isinstance(entries.get(key), dict):
            entry = _with_old_description(entries[key], entry)
        if table == "parameters" and key not in entries and bare_name(key) in model.notation.indexed:
            _set_elements(model, changed, key, entry, f"{origin}: parameters.{key}")
        else:
            changed[key] = entry
    return changed


def _set_elements(model: ModelSpec, parameters: dict[str, Any], key: str, entry: Any, where: str) -> None:
    """Change a vector or a matrix by a key of another form than the model defines it with."""
    target, name = target_of(key, model.notation, model.names, where), bare_name(key)
    indexed = model.notation.indexed[name]
    if set(target.elements) == set(model.elements(name)):
        old = [parameters.pop(other) for other in list(parameters) if bare_name(other) == name]
        first = old[0] if old and isinstance(old[0], dict) else {}
        about = {field: value for field, value in first.items() if field != "over"}
        over = {"over": [index.name for index in indexed.indices]} if target.whole else {}
        parameters[key] = _with_old_description(about | over, entry)
    elif isinstance(parameters.get(name), dict) and "value" in parameters[name] and not is_array(entry):
        whole = parameters[name]["value"]
        items = flat_items(whole, indexed, where) if is_array(whole) else [whole] * indexed.size
        for element in target.elements:
            items[indexed.places[element]] = entry
        parameters[name] = parameters[name] | {"value": np.array(items, object).reshape(indexed.shape).tolist()}
    else:
        parameters[key] = entry  # If this defines an element twice, the reader says so.


def _with_old_description(old: Mapping[str, Any], entry: Any) -> dict[str, Any]:
    """Return a parameter's new entry, with what the old one says of it unless the new one says otherwise."""
    own_keys = {*_ABOUT_PARAMETER, "value", "file"}
    new = entry if isinstance(entry, Mapping) and not own_keys.isdisjoint(entry) else {"value": entry}
    kept = {key: value for key, value in old.items() if key in _ABOUT_PARAMETER or "file" not in new}
    return {**kept, **new}


def _plain(value: Any, path: tuple[str, ...], origin: str, labelled: dict[tuple[str, ...], Any]) -> Any:
    """Return the value as TOML can hold it. Arrays from pandas and xarray are also noted in `labelled`, by place."""
    where = f"{origin}: {'.'.join(path)}"
    if len(path) > _DEEPEST:
        raise InputError(f"{where} is nested too deeply. Give the keys of a model file.")
    if hasattr(value, "iloc") and value.ndim == 1 and len(path) == 1:  # A row of a DataFrame serves as a table.
        value = value.to_dict()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.ndim and (hasattr(value, "iloc") or hasattr(value, "dims")):
            labelled[path] = value
        value = (array.astype("datetime64[s]") if array.dtype.kind == "M" else array).tolist()
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, datetime.date):
        return str(value)
    if isinstance(value, int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, Mapping):
        entries = {str(key): item for key, item in value.items() if item is not None}
        return {key: _plain(item, (*path, key), origin, labelled) for key, item in entries.items()}
    if isinstance(value, Sequence) and not isinstance(value, bytes):
        return [_plain(item, (*path, str(place)), origin, {}) for place, item in enumerate(value)]
    raise InputError(f'{where} cannot be {shown(value)}. Give a number, a list, a dict, or text such as "beta * S".')


def _put_in_index_order(document: dict[str, Any], labelled: Mapping[tuple[str, ...], Any], origin: str) -> None:
    """Replace the values of each labelled vector and matrix in the document by those in the order of its indices."""
    indexed = Declarations(model_file(document, origin), origin).notation.indexed
    for path, data in labelled.items():
        name = normal_name(path[-2] if path[-1] == "value" else path[-1])
        if name in indexed and path[0] in ("parameters", "initial", "disease_free", "presets"):
            table = document
            for key in path[:-1]:
                table = table[key]
            table[path[-1]] = one_array(data, indexed[name], f"{origin}: {'.'.join(path)}").tolist()


def _series_keys(entry: Any) -> dict[str, Any]:
    """Return an entry of [series] as a dict of keys, if it is given as a bare path or bare data."""
    if isinstance(entry, Mapping) and not hasattr(entry, "data_vars"):
        return dict(entry)
    return {"file" if isinstance(entry, str | os.PathLike) else "values": entry}


def _series_entry(entry: Any, name: str, origin: str) -> Any:
    """Return an entry of [series] in which data from pandas or xarray have become `times` and `values`."""
    if entry is None:
        return None
    keys = _series_keys(entry)
    data: Any = keys.get("values")
    if keys.get("times") is not None or not any(hasattr(data, sign) for sign in ("iloc", "dims")):
        return keys
    where = f"{origin}: series.{name}"
    if getattr(data, "ndim", 0) == 1:
        data = data.to_series() if hasattr(data, "dims") else data
        times = data.index.tolist() if data.index.dtype.kind in "iuf" else list(map(str, data.index))
        typed = keys | {"times": times, "values": data.to_numpy().tolist()}
        if _are_read_alike(keys, typed, name, origin):
            return typed
    raise InputError(
        f"{where}: a model's text can hold one column of values in the model's units, along plain numbers or dates. "
        f'Give these data to the task or to simulator, as series={{"{name}": ...}}, or save them and name the file.'
    )


def _are_read_alike(given: Mapping[str, Any], typed: Mapping[str, Any], name: str, origin: str) -> bool:
    """Whether an entry of [series] loses nothing by being typed out, as it would if its attributes matter."""
    from dengue_fast._tables.series.reading import read_series
    from dengue_fast._tables.series.units import in_model_units

    def read(entry: Mapping[str, Any]) -> Any:
        keys = validate(SeriesKeys, dict(entry), origin, ("series", name))
        return in_model_units(read_series(keys.values, name, keys, f"{origin}: series.{name}"), name, keys.units)

    first = read(given)
    try:
        second = read(typed)
    except InputError:
        return False
    return np.array_equal(first.times, second.times) and np.array_equal(first.values, second.values, equal_nan=True)
