"""The keys of a model file, as a schema. An entry of type `Any` is a number or an expression, and is parsed later."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dengue_fast._errors import InputError
from dengue_fast._files.schema import Section
from dengue_fast._language.parser import constant


def _number(value: Any) -> Any:
    """Work out a constant that is given as text, such as `1 / 365`."""
    try:
        return constant(value, "") if isinstance(value, str) else value
    except InputError:
        raise ValueError("Give a number") from None


def _listed(value: Any) -> Any:
    """Let a single name stand for a list of one."""
    return [value] if isinstance(value, str) else value


def _numbers(value: Any) -> Any:
    """Let a single number stand for a list of one."""
    return [_number(item) for item in (value if isinstance(value, list) else [value])]


def as_moment(value: Any) -> Any:
    """Return a date, or its text with the year first, as a datetime. A time zone is kept as a fixed offset."""
    try:
        value = datetime.datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        value = None
    if not isinstance(value, datetime.date):
        raise ValueError("Give a date with the year first, as in 2013-10-01")
    year, month, day, hour, minute, second, *_ = value.timetuple()
    offset = value.utcoffset() if isinstance(value, datetime.datetime) else None
    zone = None if offset is None else datetime.timezone(offset)
    return datetime.datetime(year, month, day, hour, minute, second, tzinfo=zone)


Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Moment = Annotated[datetime.datetime, BeforeValidator(as_moment)]


class _About(Section):
    units: str = ""
    description: str = ""


class StateKeys(_About):
    """An entry of [states]."""

    wraps: Any = None


class ParameterKeys(_About):
    """An entry of [parameters], in its long form."""

    value: Any
    min: Any = None
    max: Any = None


class GroupKeys(Section):
    """An entry of [region]."""

    states: list[str]
    total: Any = None
    at_most: Any = None


class EventKeys(Section):
    """An entry of [events]."""

    description: str = ""
    at: Any = None
    every: Any = None
    until: Any = None
    when: str | None = None
    once: bool = False
    at_start: bool = True
    just_after: bool | str = False
    priority: Any = None
    persistent: bool = True
    values_at_trigger: bool = False
    set: dict[str, Any]


class SeriesKeys(_About):
    """An entry of [series], in a model or a sweep."""

    file: str | None = None
    sheet: str | None = None
    column: Names | None = None
    select: dict[str, Any] = {}
    time: Names | None = None
    time_unit: str | None = None
    weeks: Literal["iso", "cdc"] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    times: list[Any] | None = None
    values: Any = None
    dimension: str | None = None
    over: Names | None = None
    interpolation: Literal["linear", "step", "cubic"] = "linear"
    repeat: Positive | None = None
    missing: Annotated[list[float], BeforeValidator(_numbers)] | None = None
    gaps: Literal["refuse", "interpolate"] = "refuse"
    stored: bool = Field(False, repr=False)  # In a recipe: the data are among its arrays.


class ModelFile(Section):
    """A whole model file."""

    name: str
    description: str = ""
    citation: str = ""
    time_unit: str = ""
    start_date: Moment | None = None
    period: Any = None
    infected: Names | None = None
    indices: dict[str, Any] = {}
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
