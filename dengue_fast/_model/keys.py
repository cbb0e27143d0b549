"""The keys of a model file."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dengue_fast._errors import InputError
from dengue_fast._files.schema import Section
from dengue_fast._language.parser import constant


def _number(value: Any) -> Any:
    try:
        return constant(value, "") if isinstance(value, str) else value
    except InputError:
        raise ValueError("Give a number") from None


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def as_moment(value: Any) -> Any:
    """A date, or its text with the year first, as a datetime on the local clock."""
    try:
        value = datetime.datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        value = None
    if not isinstance(value, datetime.date):
        raise ValueError("Give a date with the year first, as in 2013-10-01")
    return datetime.datetime(*value.timetuple()[:6])


Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Moment = Annotated[datetime.datetime, BeforeValidator(as_moment)]


class _About(Section):
    units: str = ""
    description: str = ""


class StateKeys(_About):
    wraps: Any = None


class ParameterKeys(_About):
    value: Any
    min: Any = None
    max: Any = None


class GroupKeys(Section):
    states: list[str]
    total: Any = None
    at_most: Any = None


class EventKeys(Section):
    description: str = ""
    at: Any = None
    every: Any = None
    until: Any = None
    when: str | None = None
    once: bool = False
    at_start: bool = True
    set: dict[str, Any]


class SeriesKeys(_About):
    """An entry of [series], in a model or a sweep."""

    file: str | None = None
    sheet: str | None = None
    column: Names | None = None
    time: str | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    times: list[Any] | None = None
    values: Any = None
    dimension: str | None = None
    interpolation: Literal["linear", "step", "cubic"] = "linear"
    repeat: Positive | None = None
    gaps: Literal["refuse", "interpolate"] = "refuse"
    stored: bool = Field(False, repr=False)  # In a recipe: the data are among its arrays.


class ModelFile(Section):
    name: str
    description: str = ""
    citation: str = ""
    time_unit: str = ""
    start_date: Moment | None = None
    period: Any = None
    infected: Names | None = None
    parameters: dict[str, Any] = {}
    states: dict[str, StateKeys] = {}
    series: dict[str, SeriesKeys] = {}
    definitions: dict[str, Any] = {}
    equations: dict[str, Any]
    events: dict[str, EventKeys] = {}
    infection: dict[str, Any] | None = None
    initial: dict[str, Any] = {}
    disease_free: dict[str, Any] = {}
    region: dict[str, GroupKeys] = {}
    presets: dict[str, dict[str, Any]] = {}
