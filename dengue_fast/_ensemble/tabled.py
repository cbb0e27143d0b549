"""Take a table's values into a sweep."""

import contextlib
import functools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._ensemble.element_entries import is_draw
from dengue_fast._ensemble.labelled import STORED, Labelled, Store, label
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import normal_name
from dengue_fast._model.indexed.targets import target_of
from dengue_fast._model.settings import known_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.members import read_table
from dengue_fast._tables.members.reader import MemberTable


def table_of(sweep: Sweep, model: ModelSpec, origin: str, folder: Path, frame: Any = None) -> MemberTable | None:
    """Read the sweep's table, if it has one, without the names that the sweep sets itself.

    If the table was given from Python, `frame` holds it.
    """
    if sweep.table is None:
        if sweep.table_columns is not None:
            raise InputError(f"{origin}: table_columns needs a table. Give one, or remove the key.")
        return None
    if sweep.table_columns == []:
        raise InputError(f"{origin}: table_columns is empty. List the scenarios to run, or remove the key.")
    overridden = set()
    for key in (*sweep.parameters, *sweep.initial, *sweep.series):
        overridden |= {normal_name(key), *target_of(key, model.notation, model.names, origin).elements}
    # The bare name of a vector or a matrix sets all its elements.
    whole = {name: model.about(name) for name in map(bare_name, model.quantities) if name in model.notation.indexed}
    states = [*model.states, *(name for name in whole if not model.is_parameter(name))]
    source = folder / Path(sweep.table).expanduser() if frame is None else frame
    spelling = functools.partial(_as_in_model, model)
    return read_table(source, whole | dict(model.quantities), states, overridden, sweep.table_columns, spelling)


def _as_in_model(model: ModelSpec, cell: str) -> str:
    """Return the model's spelling of a cell such as `initial_S[1]` or `y[1, 2]`. Any other cell stays as it is."""
    for prefix in ("", "initial_"):
        key = cell.strip().removeprefix(prefix)
        if "[" in key and normal_name(bare_name(key)).strip() in model.notation.indexed:
            with contextlib.suppress(InputError):
                return prefix + known_name(model, key, model.quantities, "")
    return cell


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
        section = "parameters" if model.is_parameter(name) else "initial"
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
        elif not counts[dim]:
            logging.getLogger("dengue_fast").warning(
                "%s: each row gets one draw of its own, so rows differ by chance as well as by their values. %s If "
                "one draw for each row is what you want, give %ss = %d.",
                *(sweep.table, how_to_share_draws(sweep), dim, max(map(len, table.columns.values()))),
            )
    if table.labels and dims:
        store.arrays["scenario"] = Labelled((min(dims),), np.array(table.labels))
    return sections


def how_to_share_draws(sweep: Sweep) -> str:
    """Say how every row of a table can be run with the same draws."""
    if sweep.has_many_starts or sweep.sampling.draws or _has_draws(sweep.initial) or sweep.start_rule == "region":
        return "To run all with the same draws, give the rows' values as a grid, or as DataArrays along 'scenario'."
    return "To run all with the same draws, give draws = 200 or so (under [sampling] in a file), and not samples."


def _has_draws(entries: Mapping[str, Any]) -> bool:
    """Whether any of the entries is a random draw."""
    return any(map(is_draw, entries.values()))
