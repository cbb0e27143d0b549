"""Take a table's values into a sweep."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._ensemble.entries import GRIDS
from dengue_fast._ensemble.labelled import STORED, Labelled, Store, label
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError
from dengue_fast._language.parser import normal_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.members import read_table
from dengue_fast._tables.members.reader import MemberTable


def table_of(sweep: Sweep, model: ModelSpec, origin: str, folder: Path) -> MemberTable | None:
    """Read the sweep's table, if it has one, without the names that the sweep sets itself."""
    if sweep.table is None:
        if sweep.table_columns is not None:
            raise InputError(f"{origin}: table_columns needs a table. Give one, or remove the key.")
        return None
    if sweep.table_columns == []:
        raise InputError(f"{origin}: table_columns is empty. List the scenarios to run, or remove the key.")
    overridden = {normal_name(name) for name in (*sweep.parameters, *sweep.initial, *sweep.series)}
    path = folder / Path(sweep.table).expanduser()
    return read_table(path, model.quantities, model.states, overridden, sweep.table_columns)


def take_table(table: MemberTable, sweep: Sweep, model: ModelSpec, store: Store) -> dict[str, dict[str, Any]]:
    """Store the table's columns, and return the sweep's [parameters] and [initial] with entries for them added.

    The table's rows lie along `sample`, or along `draw` for parameters where each point has many starts.
    """
    sections: dict[str, dict[str, Any]] = {}
    drawn = {"sample"} if _has_draws(sweep.initial) or sweep.start_rule == "region" else set()
    if _has_draws(sweep.parameters):
        drawn.add("draw" if sweep.has_many_starts or sweep.sampling.draws else "sample")
    counts, dims = {"sample": sweep.sampling.samples, "draw": sweep.sampling.draws}, set()
    for name, values in table.columns.items():
        section = "parameters" if name in model.parameters else "initial"
        dim = "draw" if section == "parameters" and sweep.has_many_starts else "sample"
        entries = sections.setdefault(section, dict(getattr(sweep, section)))
        if len(values) == 1 and dim in drawn and (counts[dim] or 1) > 1:  # One scenario holds for all draws.
            entries[name] = float(values[0])
        else:
            entries[name] = STORED
            store.arrays[label(model, name)] = Labelled((dim,), values)
            dims.add(dim)
    for dim in sorted(dims & drawn):
        if not counts[dim] and all(len(values) == 1 for values in table.columns.values()):
            logging.getLogger("dengue_fast").warning(
                "%s has one scenario, and so gets one draw. For more, give sampling.%ss.", sweep.table, dim
            )
    if table.labels and dims:
        store.arrays["scenario"] = Labelled((min(dims),), np.array(table.labels))
    return sections


def _has_draws(entries: Mapping[str, Any]) -> bool:
    """Whether any of the entries is a random draw."""
    return any(isinstance(e, dict) and e != STORED and e.keys().isdisjoint(GRIDS) for e in entries.values())
