"""Read the series of a model and a sweep, check them, and store them for a recipe."""

import logging
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dengue_fast._ensemble.indexed_series import (
    along_indices,
    check_every_element,
    series_by_name,
    with_index_dimension,
)
from dengue_fast._ensemble.labelled import STORED, Store
from dengue_fast._ensemble.series_clock import RunClock, with_months_of_the_year
from dengue_fast._ensemble.stored_series import moment_text, stored_names
from dengue_fast._ensemble.sweep import Sweep
from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._language.indices import bare_name
from dengue_fast._language.parser import is_name, normal_name
from dengue_fast._model.clock import DAY, YEAR, seconds_in
from dengue_fast._model.forcing import SAME_TIME
from dengue_fast._model.indexed.targets import target_of
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.settings import known_name
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.series import missing, units
from dengue_fast._tables.series.reading import read_series
from dengue_fast._tables.series.readings import Readings
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_KEPT = {"interpolation", "repeat", "units", "description"}  # The keys that still matter once the data are read.
_EVEN = 0.15  # Steps within this share of the usual one count as even, as months do.
_STEEPEST = 1e150  # Interpolation multiplies slopes, which would overflow.
_GAP = 1.9  # A step this many times the usual one has room for a missing row.
_REAL_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")


class _SeriesSource(NamedTuple):
    """The keys that say where a series' data come from, and the file in which those keys stand."""

    keys: SeriesKeys
    where: str  # The start of a message about the keys.
    folder: Path  # Where the file's path starts from.


class SeriesIntake:
    """Making this reads the series, which settles the date of t = 0. `take` then stores them for a run."""

    def __init__(self, model: ModelSpec, sweep: Sweep, origin: str, folder: Path) -> None:
        self._model, self._sweep, self._origin = model, sweep, origin
        self._entries: dict[str, dict[str, Any]] = {}
        self.last_rows: dict[str, str] = {}  # Where each series ends in its source, for messages.
        self._sources = self._find_sources(folder)
        self._readings = {name: self._read(name, source) for name, source in self._sources.items()}
        repeating = [name for name, source in self._sources.items() if source.keys.repeat]
        self.clock = RunClock(model, sweep.start_date, self._readings, repeating, origin)
        has_durations = any(found.times.dtype.kind == "m" for found in self._readings.values())
        self.clock.check_unit(has_durations or any(source.keys.time_unit for source in self._sources.values()))

    @property
    def has_series(self) -> bool:
        return bool(self._sources)

    def take(self, store: Store, t_end: float = math.inf) -> None:
        """Check each series, and add its times and values to the store. Values after `t_end` may be missing."""
        for name, found in self._readings.items():
            keys, where, _ = self._sources[name]
            if found.scale.is_yearless and not keys.repeat:
                year = YEAR / seconds_in(self._model.time_unit, self._model.origin)
                keys = keys.model_copy(update={"repeat": year})
            found = missing.without_empty_ends(found, name, keys)
            times = self.clock.times(name, found, bool(keys.repeat), bool(keys.time_unit))
            self._check_times(name, keys, found, times)
            self._check_values(name, found, times)
            needed = _needed_rows(times, keys, t_end)
            found = missing.without_incomplete_columns(found, name, keys, needed)
            self._warn_of_absent_rows(name, keys, found, times, needed)
            indexed = self._model.notation.indexed.get(name)
            if indexed:
                check_every_element(found, indexed, where)
            values, along = stored_names(name)
            labels = {self._dimension(dim, where): ticks for dim, ticks in found.labels.items()}
            labels |= {dim: None for dim in labels if indexed and dim in indexed.dims}  # The model has their labels.
            store.add(values, found.values, {**labels, along: times}, where)
            self._entries[name] = STORED | keys.model_dump(include=_KEPT, exclude_defaults=True)
            self.last_rows[name] = found.place(len(times) - 1)

    def stored_keys(self) -> dict[str, Any]:
        """Return the keys that stand for the stored data in the recipe's sweep."""
        own = self._model.start_date and self._model.start_date.replace(tzinfo=None)
        start = self.clock.start_date if self.clock.start_date != own else None
        return {key: value for key, value in {"start_date": start, "series": self._entries}.items() if value}

    def _find_sources(self, sweep_folder: Path) -> dict[str, _SeriesSource]:
        """Return the model's series, with those of the sweep added or put in their place."""
        model = self._model
        typed = series_by_name(model).items()
        found = {name: _SeriesSource(keys, f"{model.origin}: series.{name}", model.folder) for name, keys in typed}
        for given, keys in self._sweep.series.items():
            where, folder = f"{self._origin}: series.{given}", sweep_folder
            target = target_of(given, model.notation, model.names, where)
            name = target.whole.name if target.whole else known_name(model, given, target.elements, where)
            if not all(element in model.series or element in model.parameters for element in target.elements):
                remedy = suggest(name, [*model.series, *model.parameters])
                raise InputError(
                    f"{where} is no series or parameter of the model, so it has nothing to replace. {remedy}"
                )
            if {name, bare_name(name)} & set(map(normal_name, self._sweep.parameters)):
                raise InputError(f"{self._origin}: '{name}' is in both [parameters] and [series]. Keep one.")
            if name in found and keys.file is None and keys.values is None and not keys.stored:
                own, _, folder = found[name]  # The model's data, read another way.
                keys = own.model_copy(update={key: getattr(keys, key) for key in keys.model_fields_set})
            found = {other: source for other, source in found.items() if other == name or other not in target.elements}
            found[name] = _SeriesSource(keys, where, folder)
        return found

    def _read(self, name: str, source: _SeriesSource) -> Readings:
        """Read one series, in the units that its keys or the model give it."""
        keys, where, folder = source
        if keys.stored:
            raise InputError(f"{where} is stored in a result. Run that result, not the text of its sweep.")
        if (keys.file is None) == (keys.values is None) or (keys.file and keys.times is not None):
            raise InputError(f"{where} needs its data from one source. Give either 'file', or 'times' and 'values'.")
        indexed = self._model.notation.indexed.get(name)
        keys = with_index_dimension(keys, indexed) if indexed else keys
        found = read_series(
            keys.values if keys.file is None else folder / Path(keys.file).expanduser(), name, keys, where
        )
        found = along_indices(found, keys, indexed, where) if indexed else found
        found = with_months_of_the_year(found, name, keys, self._model)
        first = self._model.elements(name)[0]
        in_model = (self._model.series.get(first) or self._model.quantities[first]).units
        if units.differ(keys.units, in_model):
            _log.warning(
                "%s is in %s, and the model's %s is in %s. The values are not converted to that: convert them, or "
                "correct the units.",
                *(where, keys.units, name, in_model),
            )
        return units.in_model_units(found, name, keys.units or in_model)

    def _moment(self, found: Readings, time: float) -> str:
        """Write a time for a message, with its date if the series has dates."""
        return moment_text(time, self.clock.start_date if found.is_dated else None, self._model)

    def _check_times(self, name: str, keys: SeriesKeys, found: Readings, times: Array) -> None:
        """Refuse times that coincide, that span more than one repeat, or that start after the run does."""
        steps = np.diff(times)
        if (steps <= 0).any():  # Dates count to the second.
            raise InputError(f"{found.place(int(steps.argmin()) + 1)}: two times fall in one second. Give numbers.")
        if keys.repeat:
            is_past_round = times - times[0] > keys.repeat * (1 + SAME_TIME)
            if is_past_round.any():
                raise InputError(
                    f"{found.place(int(is_past_round.argmax()))}: the series {name} repeats after {keys.repeat:g}, but "
                    f"its data go on to {self._moment(found, times[-1])}. Keep the rows of one round, or raise or "
                    "remove 'repeat'."
                )
        elif times[0] > 0:
            remedy = "Give a later start_date" if found.is_dated else "Count the times from 0"
            raise InputError(
                f"{found.place(0)}: the series {name} starts at {self._moment(found, times[0])}, after the run does. "
                f"{remedy}, add earlier rows, or give the series a 'repeat'."
            )

    def _check_values(self, name: str, found: Readings, times: Array) -> None:
        """Refuse values that cannot be interpolated, or that lie outside the range of the parameter they replace."""
        with np.errstate(all="ignore"):
            is_too_steep = (abs(np.diff(found.columns) / np.diff(times)) >= _STEEPEST).any(axis=0)
        if is_too_steep.any():
            row = int(is_too_steep.argmax()) + 1
            raise InputError(f"{found.place(row)}: the series {name} changes too steeply. Check this row.")
        if about := self._model.quantities.get(self._model.elements(name)[0]):
            is_refused = ~about.allows(found.columns) & ~np.isnan(found.columns)
            if is_refused.any():
                row = int(is_refused.any(axis=0).argmax())
                about.check(found.columns[is_refused[:, row], row], f"{found.place(row)}: {name}")

    def _warn_of_absent_rows(self, name: str, keys: SeriesKeys, found: Readings, times: Array, needed: slice) -> None:
        """Warn of the first long step between the `needed` rows, in data that are otherwise evenly spaced."""
        usual = _usual_step(np.diff(times))
        if keys.gaps == "interpolate" or keys.times is not None or usual is None:
            return
        steps = np.diff(times, append=times[0] + keys.repeat) if keys.repeat else np.diff(times)
        if found.scale.calendar.lower() not in _REAL_CALENDARS:  # Such a calendar skips single days by design.
            steps = steps - DAY / seconds_in(self._model.time_unit, self._model.origin)
        gaps = np.flatnonzero(steps >= _GAP * usual)
        gaps = gaps if keys.repeat else gaps[(gaps >= needed.start) & (gaps < needed.stop - 1)]
        if gaps.size:
            _log.warning(
                "%s: the series %s has a gap after %s, which is bridged. "
                'Add the missing rows, or give it gaps = "interpolate".',
                *(found.place(int(gaps[0])), name, self._moment(found, times[gaps[0]])),
            )

    def _dimension(self, dim: str, where: str) -> str:
        """Return the result's name for a further dimension. Where `sample` counts starts, parameters vary by `draw`."""
        if not is_name(dim):
            raise InputError(f"{where} has a dimension {shown(dim)}, which a result cannot have. Rename it.")
        return "draw" if dim == "sample" and self._sweep.has_many_starts else dim


def _needed_rows(times: Array, keys: SeriesKeys, t_end: float) -> slice:
    """Return the rows between which a run from 0 to `t_end` interpolates."""
    if keys.repeat:
        return slice(0, len(times))
    first = np.searchsorted(times, 0, "right") - 1
    last = np.searchsorted(times, t_end * (1 - SAME_TIME))
    return slice(int(first), int(last) + 1)


def _usual_step(steps: Array) -> float | None:
    """Return the step of data that are mostly evenly spaced, and None for other data."""
    usual = float(np.median(steps))
    return usual if len(steps) > 2 and np.mean(abs(steps - usual) <= _EVEN * usual) >= 2 / 3 else None
