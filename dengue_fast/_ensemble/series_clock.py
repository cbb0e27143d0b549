"""Put the times of all series on the run's clock, and count them from t = 0 in the model's unit."""

import datetime
import logging
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from dengue_fast._errors import InputError
from dengue_fast._model.clock import DAY, date_text, on_clock, seconds_in, times_of, unit_length, unit_name
from dengue_fast._model.keys import SeriesKeys
from dengue_fast._model.spec import ModelSpec
from dengue_fast._tables.series import calendars
from dengue_fast._tables.series.missing import first_shared_row
from dengue_fast._tables.series.readings import Readings
from dengue_fast._tables.series.times import TimeScale
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")
_FIRST_REAL_YEAR = np.datetime64("1000", "s")  # A climatology is given a year before this, most often the year 1.


def with_months_of_the_year(found: Readings, name: str, keys: SeriesKeys, model: ModelSpec) -> Readings:
    """Take the months 1 to 12 as January to December of any year, and not as the time since t = 0.

    They stay such times under the key `time_unit`, and where a `repeat` is given in a model that counts months itself.
    """
    month = unit_length("month")
    if found.scale.unit != month or keys.time_unit or not np.array_equal(found.times, np.arange(1, 13)):
        return found
    if keys.repeat and unit_length(model.time_unit) in (month, None):
        return found
    _log.warning(
        "%s: the months 1 to 12 of the series %s are taken as January to December of every year. "
        'If they count from t = 0, give it time_unit = "month".',
        *(found.place(0), name),
    )
    return replace(found, times=calendars.since_new_year(found.times), scale=TimeScale(is_yearless=True))


class RunClock:
    """The zone in which a run's dates are written, and the date of t = 0. Either may be None."""

    def __init__(
        self,
        model: ModelSpec,
        start: datetime.datetime | None,
        readings: Mapping[str, Readings],
        repeating: Collection[str],
        origin: str,
    ) -> None:
        """`start` is the sweep's own start date, and `repeating` names the series that have a `repeat`."""
        self._model, self._origin = model, origin
        given = start or model.start_date
        dated = {name: found for name, found in readings.items() if found.is_dated}
        self.zone = self._choose_zone(given, dated)
        self.start_date = on_clock(given, self.zone) if given else self._first_shared_date(dated, repeating)

    def _choose_zone(self, start: datetime.datetime | None, dated: Mapping[str, Readings]) -> datetime.timedelta | None:
        """Take the zone of a start date, or else the one that the series share, or else UTC.

        The model's start date comes first, since the dates of its events are on that clock.
        """
        zones = {found.scale.zone for found in dated.values()} - {None}
        stated = [date.utcoffset() for date in (self._model.start_date, start) if date and date.tzinfo]
        zone = next(iter(stated or zones), None) if stated or len(zones) < 2 else datetime.timedelta()
        without_zone = [f"the series {name}" for name, found in dated.items() if found.scale.zone is None]
        if start and start.tzinfo is None and len(zones) > 1:
            without_zone.append("start_date")
        if without_zone and zone is not None and (zone or len(zones) > 1):
            _log.warning(
                "%s: no time zone is stated for %s, so those dates are taken to be in %s.",
                *(self._origin, " or ".join(without_zone), datetime.timezone(zone)),
            )
        return zone

    def _dates(self, found: Readings) -> Array:
        """Return the series' dates on the run's clock, to the second."""
        dates = found.times.astype("datetime64[s]")
        if self.zone is None or found.scale.zone is None:
            return dates
        return dates + np.timedelta64(round((self.zone - found.scale.zone).total_seconds()), "s")

    def _first_shared_date(self, dated: Mapping[str, Readings], repeating: Collection[str]) -> datetime.datetime | None:
        """Return the first date at which all series have data. Those that repeat count only if all do."""
        dated = {name: found for name, found in dated.items() if name not in repeating} or dated
        rows = {name: first_shared_row(found) for name, found in dated.items()}
        firsts = {name: self._dates(found)[rows[name]] for name, found in dated.items()}
        if not firsts:
            return None
        latest = max(firsts, key=firsts.__getitem__)
        start, found = firsts[latest].item(), dated[latest]
        if not isinstance(start, datetime.datetime):
            raise InputError(f"{found.place(rows[latest])}: the date lies outside the years 1 to 9999. Correct it.")
        if rows[latest]:
            _log.warning(
                "%s: the series %s lacks values before this, so t = 0 is %s. Give start_date to choose it.",
                *(found.place(rows[latest]), latest, date_text(start)),
            )
        elif len(set(firsts.values())) > 1:
            _log.warning(
                "%s: the series start on different dates, so t = 0 is the first that all have, %s. "
                "Give start_date to choose it.",
                *(self._origin, date_text(start)),
            )
        return start

    def check_unit(self, has_durations: bool) -> None:
        """Refuse a model's `time_unit` that cannot count the dates or durations in use, and warn if it has none."""
        if self.start_date or has_durations:
            seconds_in(self._model.time_unit, self._model.origin)
            if not self._model.time_unit:
                _log.warning(
                    '%s has no time_unit, so dates are counted in days. Add time_unit = "day", or the right one.',
                    self._model.origin,
                )

    def times(self, name: str, found: Readings, repeats: bool, unit_is_given: bool) -> Array:
        """Return the series' times in the model's time. `unit_is_given` says whether it has the key `time_unit`."""
        if found.times.dtype.kind == "f":
            return self._converted(name, found, unit_is_given)
        unit = seconds_in(self._model.time_unit, self._model.origin)
        if found.is_dated and repeats and found.times[0].astype("datetime64[s]") < _FIRST_REAL_YEAR:
            dates = self._dates(found)
            since_new_year = dates - dates[0].astype("datetime64[Y]")
            found = replace(found, times=since_new_year, scale=replace(found.scale, is_yearless=True))
        if found.is_dated:
            assert self.start_date
            return times_of(self._dates(found), self.start_date, unit)
        durations = found.times
        if found.scale.is_yearless and self.start_date:
            start = np.datetime64(self.start_date, "s")
            durations = durations - (start - start.astype("datetime64[Y]"))
        return durations / np.timedelta64(unit, "s")

    def _converted(self, name: str, found: Readings, unit_is_given: bool) -> Array:
        """Convert numeric times from the unit that their source or the key `time_unit` states."""
        own, model = found.scale.unit, self._model
        if own is None:
            return found.times
        unit = seconds_in(model.time_unit, model.origin) if unit_is_given else unit_length(model.time_unit)
        if unit is not None:
            return found.times if own == unit else found.times * own / unit
        if own != DAY or model.time_unit:
            _log.warning(
                "%s: the times of the series %s are in %ss, and are used as they are, since %s has no time_unit to "
                'convert them to. If it counts in another unit, name that, as in time_unit = "day".',
                *(found.place(0), name, unit_name(own), model.origin),
            )
        return found.times
