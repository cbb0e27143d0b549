"""The numbers that cells spell, with a decimal point or a decimal comma."""

import functools
import re
from collections.abc import Callable, Sequence

import numpy as np

from dengue_fast._errors import InputError, shown
from dengue_fast._files.dates import is_date_in_place_of_number
from dengue_fast._language.parser import expression
from dengue_kernels.arrays import Array

EXCEL_ERROR = re.compile(r"#(N/[ADV]|NV|NA|[^\W\d][\w/]*[!?]|DIV/0!|[¡¿]\S+)")
_SIGNS = str.maketrans("−–－．／", "---./", "\u200b\u2060\ufeff")
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_ARITHMETIC = re.compile(r"(?=.*[/*^×·])(?!.*[\d.)] *[-+])[-+\d.eE/*^×·() ]+")  # 1-5 may be a range.
_LONGEST_ARITHMETIC = 200
_MISSING = re.compile(r"n/?a|nan|null|none|[-+]?inf(inity)?|tb[ad]|[.?]|\*+", re.IGNORECASE)
# What surrounds a point or a comma that could as well separate thousands.
_IN_THOUSANDS = r"\d{3}(?![\deE])(?:(?<=\D[1-9].{4})|(?<=\D[1-9]\d.{4})|(?<=\D[1-9]\d\d.{4}))"
DOUBTFUL = {mark: re.compile(rf"\{mark}{_IN_THOUSANDS}") for mark in ".,"}
_DECIMAL = {mark: re.compile(rf"\{mark}(?!{_IN_THOUSANDS})") for mark in ".,"}


def trimmed(cell: str) -> str:
    """Return the cell without the spaces and invisible characters around it, and with plain spaces inside."""
    return cell.strip().strip("\u200b\u2060\ufeff").strip().replace("\xa0", " ")


def is_number(cell: str) -> bool:
    """Whether the cell is a number, or arithmetic such as 1/11."""
    return _number(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that it has no value."""
    return cell in ("", "-", "–", "—", "--") or bool(_MISSING.fullmatch(cell) or EXCEL_ERROR.fullmatch(cell))


def is_meant_as_number(cell: str) -> bool:
    """Whether the cell is a number, or stands where one should: NA, 5 days, TRUE or a formula."""
    text = trimmed(cell).translate(_SIGNS)
    return bool(
        re.match(r"(?!1 ?/ ?[^\W\d])[-+~≈<>(.,$€£ ]*\d|=|(?i:true|false)$|.*\*", text)
        or _MISSING.fullmatch(text)
        or EXCEL_ERROR.fullmatch(text)
    )


@functools.lru_cache(maxsize=1024)
def _number(cell: str) -> float | None:
    """Return the cell's value, taking a comma for a decimal point, or None if it has none."""
    text = cell.translate(_SIGNS).strip()
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if len(text) > _LONGEST_ARITHMETIC or is_date_in_place_of_number(text):
        return None
    text = text.replace(",", ".")
    if not _ARITHMETIC.fullmatch(text):
        return None
    try:
        return expression(text, {}, "").value
    except InputError:
        return None


def _fault(cell: str) -> str:
    """Say why the cell is no number, and give the remedy."""
    text = trimmed(cell)
    if not text:
        return "the cell is empty. Give a number."
    if _MISSING.fullmatch(text) or EXCEL_ERROR.fullmatch(text):
        return f"{shown(text)} is not a number. Give a finite number, or remove the row."
    if is_date_in_place_of_number(text):
        return (
            f"{shown(text)} is a date. A spreadsheet turns a fraction such as 1/11 into one: "
            "set the cell's format to General, and type =1/11."
        )
    if text.startswith("="):
        return (
            f"the formula {shown(text)} has no saved result. "
            "Open the file in a spreadsheet and save it, or give the number."
        )
    if re.fullmatch(r"[-+]?\d{1,3}([.,'’\s]\d{2,3})+([.,]\d+)?", text):
        return f"{shown(text)} has its digits in groups. Write it with no thousands separators."
    if text.endswith("%"):
        return f"{shown(text)} is a percentage. Give a plain number, such as 0.05 for 5%."
    return f"{shown(text)} is not a number. Give one such as 0.25, 1e-3 or 1/11, with no units or words."


class Numbers:
    """Reads a sheet's numbers. 1,500 and 1.500 are read as decimals, and `check_marks` then tells whether they are."""

    def __init__(self, delimiter: str | None) -> None:
        self._point_is_usual = delimiter not in (";", "\t")
        self._decimal_marks: set[str] = set()
        self._doubts: dict[str, tuple[str, str]] = {}

    def read(self, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        """Return the values, and note their decimal marks. `place` starts a message about the cell at an index."""
        joined = "\0" + "\0".join(cells)
        values = self._plain(cells, joined)
        if values is None:
            numbers = list(map(_number, cells))
            if None in numbers:
                index = numbers.index(None)
                raise InputError(f"{place(index)}: {_fault(cells[index])}")
            values = np.array(numbers, dtype=np.float64)
        for mark in filter(joined.__contains__, ".,"):
            if mark not in self._decimal_marks and _DECIMAL[mark].search(joined):
                self._decimal_marks.add(mark)
            if mark not in self._doubts and (doubt := DOUBTFUL[mark].search(joined)):
                index = joined.count("\0", 1, doubt.start())
                self._doubts[mark] = place(index), trimmed(cells[index])
        return values

    def check_marks(self) -> None:
        """Refuse a number such as 1,500, unless the others use its mark for decimals, and only that mark."""
        marks = self._decimal_marks or ({"."} if self._point_is_usual else set())
        for mark, (place, text) in self._doubts.items():
            if marks != {mark}:
                decimal = re.sub(rf"\{mark}\d{{3}}(?!\d)", r"\g<0>0", text)
                raise InputError(
                    f"{place}: {shown(text)} is ambiguous, since '{mark}' may mark thousands or decimals. "
                    f"Write {text.replace(mark, '')} or {decimal}."
                )

    @staticmethod
    def _plain(cells: Sequence[str], joined: str) -> Array | None:
        """Read the cells quickly if all are plain numbers, and otherwise return None."""
        if "_" in joined:  # Python alone takes it for a separator.
            return None
        texts = joined[1:].replace(",", ".").split("\0") if "," in joined else cells
        try:
            return np.fromiter(map(float, texts), np.float64, len(cells))
        except ValueError:
            return None
