"""Text and TOML files."""

import tomllib
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError

LARGEST_TOML = 4 * 2**20


def read_text(path: Path, limit: int = LARGEST_TOML) -> str:
    """The file's text, with every line ending in a line feed."""
    return path.read_text()


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """`origin` names the text's source in messages."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin}: {error}") from None
