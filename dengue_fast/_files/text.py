"""Text and TOML files, in any of the encodings and line ends that editors save."""

import codecs
import logging
import re
import stat
import tomllib
from pathlib import Path
from typing import Any

from dengue_fast._errors import InputError, shown
from dengue_fast._files.paths import note_input

LARGEST_TOML = 4 * 2**20
_DEEPEST = 32  # Levels of lists and tables in TOML.
_MEBIBYTE = 2**20

_log = logging.getLogger("dengue_fast")

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
    codecs.BOM_UTF8: "UTF-8",
}
# Python's codec refuses the five bytes that the code page leaves unassigned. Windows does not.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_PASTED_SPACES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " ") | dict.fromkeys("\u200b\u2060\ufeff", "")
)
_ENDLESS_KEY = re.compile(r"""^[ \t\[]*+(?:[\w"' -]++\.){200}""", re.MULTILINE)

# Remedies for TOML's syntax errors: the first whose patterns fit the parser's message and the line.
_HINTS = (
    (
        "Expected '='|Invalid statement",
        r"^(d\s*\w+\s*/\s*dt|\w+\s*['′]|\w+\s*\(\s*[t0]\s*\))\s*=",
        'The key is the state\'s own name: write {state} = "..." for its rate under [equations], or its start under '
        "[initial].",
    ),
    ("overwrite|twice|Duplicate|redefine", "", "This name is given twice. Keep one of the two."),
    ("", r"^[^\"']*[“”„‘’]|^[^\"]*\"[^\"]*[“”][^\"]*$", 'Replace the curly quotes with straight ones: ".'),
    ("Unescaped|hex value|Unicode scalar", r"\\", "Write / in place of \\, or put the text in single quotes."),
    (
        "statement|key|table declaration",
        r"^[\s\[]*[\w.-]*[^\x00-\x7f]",
        'Put a name with letters beyond a to z in quotes, as in "β" = 0.5 or [presets."été"].',
    ),
    ("table declaration", "", "Write a heading as [name], with no spaces in the name."),
    ("Expected '='|Invalid statement", "", "Write name = value, or start a comment with #."),
    ("Illegal character|Unterminated|Expected \"'", "", 'Close the quotes, or use """ around several lines.'),
    ("", r"=\s*(#.*)?$", "Give a value after the =."),
    ("", r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Put a digit on each side of the point, as in 0.5 or 5.0."),
    ("", r"=\s*[-+]?\d+(,\d+)+\s*(#.*)?$", "Write a number with a decimal point and no commas, as in 1000.5."),
    ("", r"[=\[,]\s*[−–]\d", "Write the minus sign as a plain hyphen: -."),
    ("", r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
    ("", r"=\s*[-+]?0\d+\s*(#.*)?$", "Leave out the zeros at the start of the number."),
    ("", r"=\s*[-+]?[\d.]+\s*(%|\s[^\W\d])", "Give the number alone. Units can follow in a comment, after #."),
    (
        "",
        r"=\s*[^\s\"'\[{][^=]*$|^[^\"'#]*[/*^]",
        'Put text, a fraction or an expression in quotes, as in mu = "1/11".',
    ),
    ("inline table|initial character", "", "Keep { } on one line, with commas between its entries only."),
    ("array|Invalid value", "", "Put text in quotes and commas between values, and close each [ with ]."),
    ("", "", "Write one name = value on a line, with text in quotes."),
)


def read_text(path: Path, limit: int = LARGEST_TOML) -> str:
    """Read a file of at most `limit` bytes as text, with every line ending in a line feed."""
    return decode(read_bytes(path, limit), str(path))


def read_bytes(path: Path, limit: int) -> bytes:
    """Read all of a file or a pipe, which may hold at most `limit` bytes. It counts as an input of the run."""
    note_input(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give the path of a file.")
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError(f"{path} is not an ordinary file. Give the path of a file or a pipe.")
        data = _read_up_to(path, limit) if status.st_size <= limit else b""
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file. Check its name and its folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({reason}). Check its permissions, and close it in other programs."
        ) from None
    if max(status.st_size, len(data)) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit / _MEBIBYTE:g} MiB. "
            "Check that it is the right file, or make it smaller."
        )
    return data


def _read_up_to(path: Path, limit: int) -> bytes:
    """Read a file, but stop soon after `limit` bytes, since a pipe's size is not known beforehand."""
    pieces: list[bytes] = []
    with path.open("rb") as file:
        while len(pieces) * _MEBIBYTE <= limit:
            piece = file.read(_MEBIBYTE)
            if not piece:
                break
            pieces.append(piece)
    return b"".join(pieces)


def decode(data: bytes, origin: str) -> str:
    """Decode text of any usual encoding, with every line ending in a line feed. `origin` names it in messages."""
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{origin}: line {line} is not valid {encoding} text. Save the file as plain text in UTF-8."
            ) from None
        text = _decode_legacy(data)
        _log.warning(
            "%s is not all UTF-8, and is read as Windows-1252. If letters look wrong, save it as UTF-8.", origin
        )
    if "\0" in text or _CONTROL.search(text, 0, 2**16):
        raise InputError(f"{origin} is not a text file. Save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z.
    if not text or text.isspace():
        raise InputError(f"{origin} is empty. Check that it was saved, and that it is the right file.")
    return re.sub("\r\r?\n", "\n", text).replace("\r", "\n") if "\r" in text else text


def _decode_legacy(data: bytes) -> str:
    """Decode Windows-1252, or UTF-8 into which a few such bytes were pasted."""
    sample = data[:_MEBIBYTE].decode("UTF-8", "replace")
    beyond_ascii = len(sample) - len(sample.encode("ascii", "ignore"))
    is_mostly_utf8 = 2 * sample.count("\ufffd") < beyond_ascii
    if is_mostly_utf8:
        strays = {0xDC00 + byte: _WINDOWS_1252[byte] for byte in range(128, 256)}
        return data.decode("UTF-8", "surrogateescape").translate(strays)
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0]  # type: ignore[arg-type]


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the places of the zero bytes show, or None if they show none."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if b"\0" not in start:
        return None
    # In UTF-32, each character's highest byte is zero, and a plain first character's second highest is too.
    if not any(start[3::4]) and not any(start[2:3]):
        return "UTF-32-LE"
    if not any(start[0::4]) and not any(start[1:2]):
        return "UTF-32-BE"
    # In UTF-16, zeros are many, and nearly all are at even places or nearly all at odd ones.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 8 or min(even, odd) > max(even, odd) / 4:
        return None
    return "UTF-16-LE" if odd > even else "UTF-16-BE"


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML, or raise an InputError with the line and a remedy. `origin` names the text in messages."""
    too_deep = InputError(f"{origin}: lists or tables are nested more than {_DEEPEST} deep. Flatten them.")
    if _ENDLESS_KEY.search(text):  # The parser's time and memory grow with the square of a key's depth.
        raise too_deep
    try:
        document = _parse_despite_pasted_spaces(text)
        _check_sizes(document, _DEEPEST)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin}: {_syntax_error_text(str(error), text.translate(_PASTED_SPACES))}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        digits = re.search("[0-9a-fA-F_]{256}", text)
        line = text.count("\n", 0, digits.start() if digits else 0) + 1
        raise InputError(f"{origin}: line {line} has too large a number. Give one below 1e308.") from None
    return document


def _parse_despite_pasted_spaces(text: str) -> dict[str, Any]:
    """Parse TOML, and if that fails try again with unusual spaces made plain. They stay if they can, for a path."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.translate(_PASTED_SPACES))


def _check_sizes(value: object, depth: int) -> None:
    """Raise RecursionError for nesting beyond `depth`, and ValueError for an integer too large for a float.

    The parser accepts such values, but no message could show them.
    """
    if depth < 0:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 1023:
        raise ValueError
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _check_sizes(item, depth - 1)


def _syntax_error_text(message: str, text: str) -> str:
    """Word the parser's message with the line's number, the line itself, and a remedy."""
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()[:1000]
    fault = message.rpartition(" (at ")[0][:100]
    remedy = next(hint for in_fault, in_line, hint in _HINTS if re.search(in_fault, fault) and re.search(in_line, line))
    if state := re.match(r"d\s*(\w+)\s*/|(\w+)", line):
        remedy = remedy.replace("{state}", state[1] or state[2])
    quoted = shown(line, 120).replace("\\\\", "\\")
    return f"line {number}, {quoted}, is not valid TOML ({fault[:1].lower()}{fault[1:]}). {remedy}"
