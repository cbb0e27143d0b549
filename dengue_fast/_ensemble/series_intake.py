"""Read the series of a model and a sweep, check them, and store them for a recipe."""

import datetime
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dengue_fast._ensemble.labelled import STORED, Store
from dengue_fast._ensemble.stored_series import moment_text, stored_names
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.parser import is_name, normal_name
from dengue_fast._model.clock import date_text, seconds_in, times_of
from dengue_fast._model.forcing import ROUNDING
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables import read_series_file
from dengue_fast._tables.series.data_arrays import read_array
from dengue_fast._tables.series.readings import Readings, read_typed, tidied
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_KEPT = {"interpolation", "repeat", "units", "description"}  # The keys that still matter once the data are read.
_EVEN = 0.15  # Steps within this share of the usual one count as even, as months do.
_STEEPEST = 1e150  # Interpolation multiplies slopes, which would overflow.
_GAP = 1.9  # A step this many times the usual one has room for a missing row.


class SeriesIntake:
    def __init__(self, model: ModelSpec, sweep: Sweep, origin: str, folder: Path) -> None:
        self._model, self._sweep, self._origin, self._folder = model, sweep, origin, folder
        self._entries: dict[str, dict[str, Any]] = {}
        self.start_date = sweep.start_date or model.start_date
        self.files: list[Path] = []
        self.last_rows: dict[str, str] = {}  # Where each series ends in its source, for messages.

    def take(self, store: Store) -> None:
        sources = self._sources()
        readings = {name: self._read(name, *source) for name, source in sources.items()}
        readings = {name: tidied(name, found, sources[name][0]) for name, found in readings.items()}
        if self.start_date is None:
            self.start_date = self._first_date(readings, {name for name in sources if sources[name][0].repeat})
        if self.start_date or any(found.times.dtype.kind == "m" for found in readings.values()):
            seconds_in(self._model.time_unit, self._model.origin)
            if not self._model.time_unit:
                _log.warning(
                    '%s has no time_unit, so dates are counted in days. Add time_unit = "day", or the right one.',
                    self._model.origin,
                )
        for name, found in readings.items():
            keys, where, _ = sources[name]
            times = self._times(found)
            self._check(name, keys, found, times)
            values, along = stored_names(name)
            labels = {self._dimension(dim, where): ticks for dim, ticks in found.labels.items()}
            store.add(values, found.values, {**labels, along: times}, where)
            self._entries[name] = STORED | keys.model_dump(include=_KEPT, exclude_defaults=True)
            self.last_rows[name] = found.place(len(times) - 1)

    def stored_keys(self) -> dict[str, Any]:
        """What stands for the stored data in the recipe's sweep."""
        start = self.start_date if self.start_date != self._model.start_date else None
        return {key: value for key, value in {"start_date": start, "series": self._entries}.items() if value}

    def _sources(self) -> dict[str, tuple[SeriesKeys, str, Path]]:
        """For each series, its keys, the start of a message about them, and the folder of its file."""
        model = self._model
        found = {name: (keys, f"{model.origin}: series.{name}", model.folder) for name, keys in model.series.items()}
        for given, keys in self._sweep.series.items():
            name, where, folder = normal_name(given), f"{self._origin}: series.{given}", self._folder
            if name not in model.series and name not in model.parameters:
                remedy = suggest(name, [*model.series, *model.parameters])
                raise InputError(
                    f"{where} is no series or parameter of the model, so it has nothing to replace. {remedy}"
                )
            if name in map(normal_name, self._sweep.parameters):
                raise InputError(f"{self._origin}: '{name}' is in both [parameters] and [series]. Keep one.")
            if name in found and keys.file is None and keys.values is None and not keys.stored:
                own, _, folder = found[name]  # The model's data, read another way.
                keys = own.model_copy(update={key: getattr(keys, key) for key in keys.model_fields_set})
            found[name] = keys, where, folder
        return found

    def _read(self, name: str, keys: SeriesKeys, where: str, folder: Path) -> Readings:
        if keys.stored:
            raise InputError(f"{where} is stored in a result. Run that result, not the text of its sweep.")
        if (keys.file is None) == (keys.values is None) or (keys.file and keys.times is not None):
            raise InputError(f"{where} needs its data from one source. Give either 'file', or 'times' and 'values'.")
        if keys.file is not None:
            self.files.append(folder / Path(keys.file).expanduser())
            return read_series_file(self.files[-1], name, keys)
        for key in keys.model_fields_set & ({"sheet"} if hasattr(keys.values, "columns") else {"column", "sheet"}):
            raise InputError(f"{where}.{key} is for a series from a file. Remove it.")
        if keys.times is None and not isinstance(keys.values, list | dict):
            return read_array(keys.values, keys, where)
        return read_typed(keys, where)

    def _first_date(self, readings: Mapping[str, Readings], repeating: set[str]) -> datetime.datetime | None:
        firsts = {name: found.times[0] for name, found in readings.items() if found.times.dtype.kind == "M"}
        firsts = {name: first for name, first in firsts.items() if name not in repeating} or firsts
        if not firsts:
            return None
        start: datetime.datetime = max(firsts.values()).astype("datetime64[s]").item()
        if len(set(firsts.values())) > 1:
            _log.warning(
                "%s: the series start on different dates, so t = 0 is the first that all have, %s. "
                "Give start_date to choose it.",
                *(self._origin, date_text(start)),
            )
        return start

    def _times(self, found: Readings) -> Array:
        if found.times.dtype.kind == "f":
            return found.times
        unit = seconds_in(self._model.time_unit, self._model.origin)
        if found.times.dtype.kind == "m":
            return found.times / np.timedelta64(unit, "s")
        assert self.start_date
        return times_of(found.times, self.start_date, unit)

    def _check(self, name: str, keys: SeriesKeys, found: Readings, times: Array) -> None:
        def moment(at: int) -> str:
            return moment_text(times[at], self.start_date if found.times.dtype.kind == "M" else None, self._model)

        steps = np.diff(times)
        if (steps <= 0).any():  # Dates count to the second.
            raise InputError(f"{found.place(int(steps.argmin()) + 1)}: two times fall in one second. Give numbers.")
        with np.errstate(all="ignore"):
            slopes = abs(np.diff(found.values) / steps).reshape(-1, len(steps)).max(axis=0)
        for at in np.flatnonzero(~(slopes < _STEEPEST))[:1]:
            raise InputError(f"{found.place(int(at) + 1)}: the series {name} changes too steeply. Check this row.")
        if keys.repeat and times[-1] - times[0] > keys.repeat * (1 + ROUNDING):
            at = int(np.argmax(times - times[0] > keys.repeat * (1 + ROUNDING)))
            raise InputError(
                f"{found.place(at)}: the series {name} repeats after {keys.repeat:g}, but its data go on to "
                f"{moment(-1)}. Keep the rows of one round, or raise or remove 'repeat'."
            )
        if not keys.repeat and times[0] > 0:
            remedy = "Give a later start_date" if found.times.dtype.kind == "M" else "Count the times from 0"
            raise InputError(
                f"{found.place(0)}: the series {name} starts at {moment(0)}, after the run does. "
                f"{remedy}, add earlier rows, or give the series a 'repeat'."
            )
        left = times[0] + (keys.repeat or 0) - times[-1]
        if keys.gaps == "refuse" and keys.times is None and (usual := _usual_step(steps)):
            for at in np.flatnonzero(np.append(steps, left) >= _GAP * usual)[:1]:
                _log.warning(
                    "%s: the series %s has a gap after %s, which is bridged. "
                    'Add the missing rows, or give it gaps = "interpolate".',
                    *(found.place(int(at)), name, moment(int(at))),
                )
        if about := self._model.quantities.get(name):
            for at in np.flatnonzero(~about.allows(found.values).reshape(-1, len(times)).all(axis=0))[:1]:
                about.check(found.values[..., at].ravel(), f"{found.place(int(at))}: {name}")

    def _dimension(self, dim: str, where: str) -> str:
        if not is_name(dim):
            raise InputError(f"{where} has a dimension {shown(dim)}, which a result cannot have. Rename it.")
        return "draw" if dim == "sample" and self._sweep.has_many_starts else dim


def _usual_step(steps: Array) -> float | None:
    """The step of data that are mostly evenly spaced."""
    usual = float(np.median(steps))
    return usual if len(steps) > 2 and np.mean(abs(steps - usual) <= _EVEN * usual) >= 2 / 3 else None
