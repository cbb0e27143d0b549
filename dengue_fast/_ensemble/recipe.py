"""A job in a form that needs no other file: it goes to workers, and into results and unfinished runs."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import tomli_w

from dengue_fast._ensemble.array_intake import with_arrays
from dengue_fast._ensemble.dated_times import with_dates_as_times, without_dated_end
from dengue_fast._ensemble.labelled import Labelled, Store
from dengue_fast._ensemble.saved_times import saved_times
from dengue_fast._ensemble.series_intake import SeriesIntake
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._ensemble.tabled import table_of, take_table
from dengue_fast._errors import InputError
from dengue_fast._files.schema import validate
from dengue_fast._files.text import parse_toml, read_text
from dengue_fast._loading.loading import find_model
from dengue_fast._model.reading import read_model
from dengue_fast._model.spec import ModelSpec

_parsed = lru_cache(maxsize=8)(parse_toml)  # Callers share its results, and must not change them.


@dataclass(frozen=True, eq=False)
class Recipe:
    """The texts of a model and a sweep, with the arrays of their tables and series: all that a result needs."""

    model_text: str
    sweep_text: str
    arrays: Mapping[str, Labelled]  # Stored inputs by label, and coordinates for their dimensions.
    origin: str  # Where the sweep came from, for messages.
    model_origin: str  # The same for the model.
    last_rows: Mapping[str, str] = field(default_factory=dict)  # Where each series ends in its source.

    @property
    def model(self) -> ModelSpec:
        return read_model(self.model_text, self.model_origin)

    @cached_property
    def sweep(self) -> Sweep:
        return validate(Sweep, _parsed(self.sweep_text, self.origin), self.origin)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that changes with all that can change a result, and not with comments, layout or encoding."""
        texts = [_parsed(text, self.origin) for text in (self.model_text, self.sweep_text)]
        digest = hashlib.sha256(json.dumps(texts, default=str).encode())
        for name, (dims, values) in sorted(self.arrays.items()):
            digest.update(repr((name, dims, values.shape)).encode())
            digest.update(values.tobytes() if values.dtype.kind == "f" else repr(values.tolist()).encode())
        return digest.hexdigest()[:32]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, without what was worked out from them."""
        return Recipe, (self.model_text, self.sweep_text, self.arrays, self.origin, self.model_origin, self.last_rows)

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and other.fingerprint == self.fingerprint


def from_file(path: Path) -> Recipe:
    """Return the recipe for a sweep file, with its model, table and series read in."""
    document = parse_toml(read_text(path), str(path))
    if "equations" in document and "task" not in document:
        raise InputError(f"{path} is a model file. Give a sweep file that names it; 'dengue-fast example' lists some.")
    if "events" in document:
        raise InputError(f"{path}: [events] belongs in the model. Write them there with parameters, and sweep those.")
    sweep = validate(Sweep, without_dated_end(document), str(path))
    model = find_model(sweep.model, path.parent, f"{path}: ")
    return from_document(document, model, Store(), str(path), path.parent)


def from_document(
    document: dict[str, Any], model: ModelSpec, store: Store, origin: str, folder: Path, frame: Any = None
) -> Recipe:
    """Return the recipe for a sweep's parsed keys. Its table and series are read from paths relative to `folder`.

    If the table was given from Python, `frame` holds it.
    """
    document = with_arrays({**document, "model": model.name}, model, store, origin, folder)
    sweep, heading = validate(Sweep, without_dated_end(document), origin), ""
    pass_on_warnings(model)
    intake = SeriesIntake(model, sweep, origin, folder)
    document = with_dates_as_times(document, intake.clock, model, origin)
    if intake.has_series and sweep.task == "simulate":
        intake.take(store, t_end=saved_times(validate(Sweep, document, origin), origin)[1])
    else:
        intake.take(store)
    store.check_grids(model, {**sweep.parameters, **sweep.initial}, origin)
    if table := table_of(sweep, model, origin, folder, frame):
        heading = f"# The stored values are from the table {json.dumps(Path(sweep.table or '').name)}.\n"
        document |= take_table(table, sweep, model, store)
    taken = ("table", "table_columns", "start_date", "series")
    document = {key: value for key, value in document.items() if key not in taken} | intake.stored_keys()
    text = heading + tomli_w.dumps(document)
    return Recipe(model.text, text, store.arrays, origin, model.origin, intake.last_rows)


def pass_on_warnings(model: ModelSpec) -> None:
    """Log the likely slips that were found when the model was read."""
    for warning in model.warnings:
        logging.getLogger("dengue_fast").warning("%s", warning)
