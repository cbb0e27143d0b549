"""A job in a form that needs no other file: it goes to workers, and into results and unfinished runs."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml, read_text
from dengue_fast._model.loading import find_model
from dengue_fast._model.parser import normal_name
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

# In a recipe's sweep, the entry for values that are among its arrays.
STORED = {"stored": True}


class Labelled(NamedTuple):
    dims: tuple[str, ...]
    values: Array


def label(model: ModelSpec, name: str) -> str:
    """What results call an input."""
    return name if name in model.parameters else f"initial_{name}"


@dataclass(frozen=True, eq=False)
class Recipe:
    model_text: str
    sweep_text: str
    arrays: Mapping[str, Labelled]  # Stored inputs by label, and coordinates for their dimensions.
    origin: str  # For messages, like the next.
    model_origin: str
    sources: tuple[Path, ...] = ()  # The files that it was read from.

    @property
    def model(self) -> ModelSpec:
        return read_model(self.model_text, self.model_origin)

    @property
    def sweep(self) -> Sweep:
        return validate(Sweep, parse_toml(self.sweep_text, self.origin), self.origin)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with all that can change a result, and not with comments, layout or encoding."""
        texts = [parse_toml(text, self.origin) for text in (self.model_text, self.sweep_text)]
        digest = hashlib.sha256(json.dumps(texts, default=str).encode())
        for name, (dims, values) in sorted(self.arrays.items()):
            digest.update(repr((name, dims, values.shape)).encode())
            digest.update(values.tobytes() if values.dtype.kind == "f" else repr(values.tolist()).encode())
        return digest.hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and other.fingerprint == self.fingerprint


def from_file(path: Path) -> Recipe:
    document = parse_toml(read_text(path), str(path))
    if "equations" in document and "task" not in document:
        raise InputError(f"{path} is a model file. Give a sweep file that names it; 'dengue-fast example' lists some.")
    sweep = validate(Sweep, document, str(path))
    recipe = from_document(document, find_model(sweep.model, path.parent, f"{path}: "), {}, str(path), path.parent)
    return replace(recipe, sources=(path, *(path.parent / name for name in (sweep.model, sweep.table) if name)))


def from_document(
    document: dict[str, Any], model: ModelSpec, arrays: dict[str, Labelled], origin: str, folder: Path
) -> Recipe:
    """Take in the document's table, if it has one."""
    document = {**document, "model": model.name}
    sweep, heading = validate(Sweep, document, origin), ""
    for warning in model.warnings:
        logging.getLogger("dengue_fast").warning("%s", warning)
    if sweep.table is not None:
        from dengue_fast._tables import read_table

        table = read_table(folder / Path(document.pop("table")).expanduser(), model.quantities, model.states)
        heading = f"# The stored values are from the table {json.dumps(Path(sweep.table).name)}.\n"
        dims = set()
        for name, values in table.columns.items():
            section = "parameters" if name in model.parameters else "initial"
            if name in map(normal_name, document.get(section, {})):
                raise InputError(f"{origin}: '{name}' is in both [{section}] and the table {sweep.table}. Keep one.")
            document[section] = {**document.get(section, {}), name: STORED}
            dims.add(dim := "draw" if section == "parameters" and sweep.has_many_starts else "sample")
            arrays[label(model, name)] = Labelled((dim,), values)
        if table.labels:
            arrays["scenario"] = Labelled((min(dims),), np.array(table.labels))
    return Recipe(model.text, heading + tomli_w.dumps(document), arrays, origin, model.origin)
