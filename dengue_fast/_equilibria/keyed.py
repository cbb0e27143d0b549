"""The base of a report's parts."""

from typing import Any


class KeyedFields:
    """An object whose fields can be read as attributes, or by key as in the JSON."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]
