"""Check the shape of a TOML document with pydantic, and word what it finds."""

import typing
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from dengue_fast._errors import InputError, shown, suggest


class Section(BaseModel):
    """A table with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


S = TypeVar("S", bound=Section)


def validate(schema: type[S], document: Any, origin: str, path: tuple[str, ...] = ()) -> S:
    """Check a document against a schema, and word its first fault. `path` is the keys that lead to it in its file."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also makes the right one missing; the misspelling is the better clue.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = [key for key in fault["loc"] if isinstance(key, str)]
    key = ".".join([*path, *keys])
    value = fault["input"]
    match fault["type"]:
        case "extra_forbidden":
            raise InputError(f"{origin}: unknown key '{key}'. {_advice_on_unknown_key(schema, keys)}")
        case "missing":
            raise InputError(f"{origin}: the key '{key}' is missing. Add it.")
        case "model_type" | "dict_type":
            remedy = "It should be a table of names and values."
        case "literal_error":
            expected = fault["ctx"]["expected"]  # Such as: 'a', 'b' or 'c'
            remedy = suggest(str(value), expected.replace(" or ", ", ").strip("'").split("', '"))
        case _:
            remedy = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should") + "."
    raise InputError(f"{origin}: {key} cannot be {shown(value)}. {remedy}")


def _section_in(annotation: Any) -> type[Section] | None:
    """Return the `Section` that a field's type is or contains, or None if the field is no table."""
    for candidate in (annotation, *typing.get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, Section):
            return candidate
    return None


def _advice_on_unknown_key(schema: type[Section], keys: list[str]) -> str:
    """Say in which table the last of these keys belongs, or which key was probably meant."""
    *parents, name = keys
    tables = {key: _section_in(field.annotation) for key, field in schema.model_fields.items()}
    if parents and name in tables:
        return "It belongs at the top of the file, above the first [table]."
    for key, table in tables.items():
        if table and name in table.model_fields and [key] != parents[:1]:
            return f"It belongs under [{key}]."
    enclosing_table = tables[parents[0]] if parents else None
    fields = (enclosing_table or schema).model_fields
    return suggest(name, (key for key, field in fields.items() if field.repr))
