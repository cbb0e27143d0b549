"""Write a model as TOML. Unlike `tomli_w`, this keeps every entry in its place, and a list of numbers on one line."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def toml_text(document: Mapping[str, Any]) -> str:
    """Return the text with the plain keys first, and then each table with a line for each of its entries."""
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = [_pair(key, value) for key, value in document.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{_key(name)}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    """Return a value as TOML on one line, with tables inline."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if type(value) is float:
        return repr(value)
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
