"""Tables of members: a row for each, or turned round as a list of parameters with a column for each."""

import difflib
import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from dengue_fast._errors import InputError, shown, suggest
from dengue_fast._files.cells import HEAD, Numbers, Row, Sheet, is_meant_as_number, is_number, read_sheet, trimmed
from dengue_fast._model.parser import normal_name
from dengue_fast._model.spec import Quantity
from dengue_kernels.arrays import Array

_log = logging.getLogger("dengue_fast")

_BLOCK = 512  # Rows that are held as text at one time.


def _heading(pattern: str) -> Callable[[str], object]:
    return re.compile(pattern, re.IGNORECASE).fullmatch


_is_index = _heading(r"|unnamed: ?[\d.]+|x(\.\d+)?|\.\.\.\d+|index|level_0|row[._ ]?names?|#|n[or]\.?")
_is_label = _heading(r"(label|name|id|(scenario|sample|member|run|case|row)([._ ]?(name|id))?)s?")
_is_names = _heading(r"(name|symbol|key|quantity|(par|param|parameter|variable|state)([._ ]?name)?)s?")
_is_values = _heading(r"values?")
_is_remark = _heading(r"(desc|description|note|comment|remark|meaning|definition|source|citation)s?")
_is_about = _heading(r"(unit|dimension|ref\.?|reference|type|kind|group|category|distribution|label)s?")
_is_summary = _heading(r"((grand |sub)?totals?|sum|summe|gesamt|totale):?")
_is_spread = _heading(
    r"([\d.]+ ?% ?)?(min|max|minimum|maximum|lower|upper|lb|ub|range|bounds|ci|sd|se|std|variance)"
    r"([\W_]*(bound|limit|value|val|ci|dev|[\d.]+ ?%?))*\W*"
)


@dataclass(frozen=True)
class Table:
    """The members' values by the model's names, and what the file calls each member, if anything."""

    columns: dict[str, Array]
    labels: list[str] | None


def read_table(path: Path, quantities: Mapping[str, Quantity], states: Collection[str]) -> Table:
    """`quantities` holds all of the model's parameters and states."""
    names = _Names(quantities, states)
    sheet = read_sheet(path, names.has)
    head = [(number, list(map(trimmed, cells))) for number, cells in islice(sheet.rows, HEAD)]
    if not head:
        raise InputError(f"{sheet.origin} has only blank rows and comments. Add a header and rows of values.")
    column = _name_column(sheet, head, names)
    if column is None:
        return _MemberRows(sheet, names).read(head)
    return _ParameterList(sheet, names, column).read(head)


class _Names:
    """The model's names, and the spellings that stand for them."""

    def __init__(self, quantities: Mapping[str, Quantity], states: Collection[str]) -> None:
        self.quantities = quantities
        self._exact = {f"initial_{state}": state for state in states} | {name: name for name in quantities}
        alike = Counter(spelling.casefold() for spelling in self._exact)
        self._folded = {key.casefold(): name for key, name in self._exact.items() if alike[key.casefold()] == 1}

    def find(self, cell: str) -> str | None:
        spelling = normal_name(cell)
        return self._exact.get(spelling) or self._folded.get(spelling.casefold())

    def has(self, cell: str) -> bool:
        return self.find(cell) is not None

    def resembles(self, cell: str) -> bool:
        return bool(difflib.get_close_matches(cell[:100], self._exact, n=1, cutoff=0.75))

    def unknown(self, cell: str) -> str:
        """A message about a cell that should be a name."""
        spelling = normal_name(cell)
        alike = [repr(key) for key in self._exact if key.casefold() == spelling.casefold()]
        known = self._exact if spelling.casefold().startswith("init") else self.quantities
        bare = self.find(re.split(r"\s*[(\[]", spelling)[0])
        if alike:
            remedy = f"Letter case tells {' from '.join(alike)}: write the one that you mean."
        else:
            remedy = suggest(bare or spelling, known)
        return f"{shown(cell)} is not a parameter or a state of the model. {remedy}"


def _at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _is_running(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1."""
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def _name_column(sheet: Sheet, head: list[Row], names: _Names) -> int | None:
    """The column that names run down in a parameter list. None if they run along a header."""
    named = [(at, [i for i, cell in enumerate(cells) if names.has(cell)]) for at, (_, cells) in enumerate(head)]
    named = [(at, indices) for at, indices in named if indices]
    if not named:
        return _unknown_name_column(head)
    (top, across), below = named[0], Counter(index for _, indices in named[1:] for index in indices)
    number, cells = head[top]
    if not below:
        under_header = any(_is_names(_at(above, across[0])) and len(above) > 1 for _, above in head[:top])
        beside_value = any(map(is_meant_as_number, cells[across[0] + 1 :]))
        return across[0] if len(across) == 1 and (under_header or beside_value) else None
    column, count = below.most_common(1)[0]
    corner = _at(cells, column)
    others = [cell for index, cell in enumerate(cells) if cell and index != column]
    if across == [column] or any(map(is_number, others)):
        return column
    if not all(names.has(cell) or _is_remark(cell) for cell in others):
        return column if _is_names(corner) or not corner else None
    if _is_names(corner) and not _is_label(corner):
        return column
    if count < len(head) - top - 1 or (corner and not _is_names(corner)):
        return None  # Some members' labels happen to be names in the model.
    raise InputError(
        f"{sheet.place(number, column)}: the model's names run both along this row and down this column. "
        "Head the column 'parameter' if each row is a parameter, or 'label' if each row is a member."
    )


def _unknown_name_column(head: list[Row]) -> int | None:
    """With none of the model's names to go by, tells a parameter list by its words beside numbers."""
    cells = head[-1][1]
    words_first = bool(cells[0]) and not is_meant_as_number(cells[0]) and any(map(is_number, cells))
    return 0 if words_first and not any(_is_label(top[0]) and not _is_names(top[0]) for _, top in head) else None


class _Reader:
    """What the two layouts share."""

    def __init__(self, sheet: Sheet, names: _Names) -> None:
        self._sheet, self._names, self._numbers = sheet, names, Numbers(sheet)

    def _values(self, name: str, cells: Sequence[str], place: Callable[[int], str]) -> Array:
        values = self._numbers.read(cells, place)
        quantity = self._names.quantities[name]
        allowed = quantity.allows(values)
        if not allowed.all():
            index = int(allowed.argmin())
            raise InputError(
                f"{place(index)} cannot be {shown(trimmed(cells[index]))}. {quantity.remedy(values[index])}"
            )
        return values

    def _skip_titles(self, rows: Iterable[Row]) -> None:
        for number, cells in rows:
            filled = list(filter(None, cells))
            if sum(map(is_number, filled)) > len(filled) / 2:
                raise InputError(
                    f"{self._sheet.origin}: row {number} has values, but is above the header. "
                    "Move it below the header, or start it with # to leave it out."
                )
            _log.info("%s: left out row %d, a title: %s.", self._sheet.origin, number, shown(" ".join(filled)))

    def _leave_out(self, index: int, heading: str, reason: str, level: int = logging.INFO) -> None:
        column = self._sheet.column(index) + (f" ({heading})" if heading else "")
        _log.log(level, "%s: left out %s, which %s.", self._sheet.origin, column, reason)

    def _unheaded(self, number: int, index: int, cell: str) -> InputError:
        hint = " A comma inside a number splits it in two: write 1000 or 0.5." * (self._sheet.delimiter == ",")
        return InputError(
            f"{self._sheet.place(number, index)}: {shown(trimmed(cell))} is in a column with no heading. "
            f"Name the column, or remove the cell.{hint}"
        )

    def _check_unsplit(self, rows: Iterable[Row], index: int) -> None:
        """Refuses a number whose comma has spilt its last digits into the column of text at `index`."""
        for number, cells in rows if self._sheet.delimiter == "," else ():
            pair = f"{_at(cells, index - 1)},{_at(cells, index)}"
            if re.fullmatch(r"\s*[-+]?\d+,(?!1$)\d+(\.\d+)?", pair):  # 1 is the unit of a pure number.
                raise InputError(
                    f"{self._sheet.place(number, index - 1)}: {shown(pair)} may be one number or two cells. "
                    "Write a number with no comma, or add a word to the second cell."
                )


class _MemberRows(_Reader):
    """A header of names, and a row for each member."""

    def read(self, head: list[Row]) -> Table:
        top = self._header_position(head)
        self._skip_titles(head[:top])
        (number, headings), body = head[top], head[top + 1 :]
        if self._lacks_index_heading(headings, body):
            headings = ["", *headings]
        values, labels = self._classify(number, headings, body)
        if not body:
            raise InputError(f"{self._sheet.origin}: there are no values below row {number}. Add a row of them.")
        pieces: dict[str, list[Array]] = {name: [] for name in values.values()}
        for block in self._blocks(chain(body, self._sheet.rows), len(headings)):
            columns = list(zip(*(cells for _, cells in block)))
            for index, cells in enumerate(columns):
                if index in values:
                    pieces[values[index]].append(self._column(values[index], index, block, cells))
                elif index in labels:
                    labels[index] += map(trimmed, cells)
                elif not _is_remark(headings[index]):
                    self._check_empty(block, index)
                elif index - 1 in values:
                    self._check_unsplit(block, index)
        self._numbers.settle()
        self._check_last(block[-1], labels)
        return Table({name: np.concatenate(parts) for name, parts in pieces.items()}, self._labels(labels))

    def _header_position(self, head: list[Row]) -> int:
        """The first row with a name; failing that, the one above the values, to report its names."""
        for at, (_, cells) in enumerate(head):
            if any(map(self._names.has, cells)):
                return at
        words = len(list(takewhile(lambda row: not any(map(is_number, row[1])), head)))
        if not words:
            raise InputError(
                f"{self._sheet.origin}: row {head[0][0]} has values, but there is no header above it. "
                "Add a row with the name of each column."
            )
        return words - 1 if words < len(head) else 0

    def _lacks_index_heading(self, headings: list[str], body: list[Row]) -> bool:
        """Whether the header is one cell short because R's write.table put row names before the values."""
        if not body or any(len(cells) != len(headings) + 1 or not cells[-1] for _, cells in body):
            return False
        firsts = [cells[0] for _, cells in body]
        if self._sheet.quoted or not any(map(is_meant_as_number, firsts)):
            return True
        split_numbers = self._sheet.delimiter in (",", " ") and all(
            re.fullmatch(r"\d+|\d{3}[.,]\d+", cells[1]) for _, cells in body
        )
        return len(body) > 1 and _is_running(firsts) and not split_numbers

    def _classify(
        self, number: int, headings: list[str], body: list[Row]
    ) -> tuple[dict[int, str], dict[int, list[str]]]:
        """By column: the name of each that has values, and an empty list for each that has labels."""
        values: dict[int, str] = {}
        labels: dict[int, list[str]] = {}
        for index, heading in enumerate(headings):
            place, cells = self._sheet.place(number, index), [_at(row, index) for _, row in body]
            name = self._names.find(heading)
            if name and heading == "X" and name != heading and not values and cells and _is_running(cells):
                if name not in headings:
                    raise InputError(f"{place}: 'X' may be R's index or '{name}'. Remove it, or write '{name}'.")
                name = None
            if name in values.values():
                first = next(other for other in values if values[other] == name)
                raise InputError(
                    f"{place}: '{name}' is also in {self._sheet.column(first)}. Keep one of the two columns."
                )
            if name:
                values[index] = name
            elif (_is_label(heading) or (_is_index(heading) and not values)) and _could_label(cells):
                labels[index] = []
            elif _is_remark(heading):
                self._leave_out(index, heading, "holds remarks")
            elif heading and not (heading.startswith("Unnamed: ") and not any(cells)):
                words = any(cells) and not any(map(is_meant_as_number, cells))
                hint = " To name the members with this column, head it 'label'." * words
                raise InputError(f"{place}: {self._names.unknown(heading)}{hint}")
        if not values:
            raise InputError(
                f"{self._sheet.origin}: row {number} names no parameter or state. "
                + suggest("", self._names.quantities)
            )
        return values, labels

    def _blocks(self, rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
        """Runs of rows, each made as wide as the header."""
        while block := list(islice(rows, _BLOCK)):
            for row in block:
                cells = row[1]
                if len(cells) != width:
                    for index in range(width, len(cells)):
                        self._check_empty([row], index)
                    cells[width:] = [""] * (width - len(cells))
            yield block

    def _column(self, name: str, index: int, block: list[Row], cells: Sequence[str]) -> Array:
        return self._values(name, cells, lambda at: self._sheet.place(block[at][0], index, name))

    def _check_empty(self, rows: list[Row], index: int) -> None:
        for number, cells in rows:
            if cells[index].strip():
                raise self._unheaded(number, index, cells[index])

    def _check_last(self, row: Row, label_columns: Iterable[int]) -> None:
        for index in label_columns:
            if _is_summary(label := trimmed(row[1][index])):
                raise InputError(
                    f"{self._sheet.place(row[0], index)}: {shown(label)} looks like a summary of the rows "
                    "above. Remove the row, or give it another label if it is a member."
                )

    def _labels(self, columns: dict[int, list[str]]) -> list[str] | None:
        kept = []
        for index, cells in columns.items():
            if _is_running(cells):
                self._leave_out(index, "", "numbers the rows")
            elif any(cells):
                kept.append(cells)
        return [" ".join(filter(None, parts)) for parts in zip(*kept)] or None


def _could_label(cells: Iterable[str]) -> bool:
    """Words and whole numbers can be labels. Other numbers are values that lack their name."""
    return all(cell.isdigit() or not is_number(cell) for cell in cells)


class _ParameterList(_Reader):
    """A row for each name, and a column of values for each scenario."""

    def __init__(self, sheet: Sheet, names: _Names, column: int) -> None:
        super().__init__(sheet, names)
        self._name_column = column

    def read(self, head: list[Row]) -> Table:
        header, start = self._header(head)
        rest = ((number, list(map(trimmed, cells))) for number, cells in self._sheet.rows)
        entries = self._entries(chain(head[start:], rest))
        rows = list(entries.values())
        headings = header[1] if header else []
        width = max(len(headings), *(len(cells) for _, cells in rows))
        scenarios = [
            index for index in range(width) if index != self._name_column and self._is_scenario(index, header, rows)
        ]
        labels = self._labels(scenarios, header, rows)
        for index in {index + 1 for index in scenarios} - {*scenarios}:
            self._check_unsplit(rows, index)
        columns = {name: self._row(name, row, scenarios) for name, row in entries.items()}
        self._numbers.settle()
        return Table(columns, labels)

    def _header(self, head: list[Row]) -> tuple[Row | None, int]:
        """The header, if there is one, and the position of the first entry."""
        names = [_at(cells, self._name_column) for _, cells in head]
        first = next((at for at, name in enumerate(names) if self._names.has(name)), len(head) - 1)
        for at in sorted(range(first), key=lambda at: (not _is_names(names[at]), -at)):
            number, cells = head[at]
            if self._sheet.quoted and len(cells) == len(head[first][1]) - 1 and not _is_names(cells[0]):
                cells = ["", *cells]  # R's write.table gives the column of row names no heading.
            if self._is_header(cells):
                self._skip_titles(head[:at])
                return (number, cells), at + 1
        titles = list(takewhile(lambda row: self._is_title(row[1]), head[:first]))
        self._skip_titles(titles)
        return None, len(titles)

    def _is_header(self, cells: list[str]) -> bool:
        """An entry with a misspelt name is not one."""
        corner = _at(cells, self._name_column)
        others = [cell for index, cell in enumerate(cells) if cell and index != self._name_column]
        if not others or _is_names(corner):
            return bool(others)
        if not corner and (_is_running(others) or all(re.fullmatch(r"(19|20)\d\d", cell) for cell in others)):
            return True
        return not any(map(is_meant_as_number, others)) and not self._names.resembles(corner)

    def _is_title(self, cells: list[str]) -> bool:
        filled = list(filter(None, cells))
        return len(filled) == 1 and not is_number(filled[0]) and not self._names.resembles(filled[0])

    def _entries(self, rows: Iterable[Row]) -> dict[str, Row]:
        entries: dict[str, Row] = {}
        for number, cells in rows:
            place, cell = self._sheet.place(number, self._name_column), _at(cells, self._name_column)
            name = self._names.find(cell)
            if name is None:
                fault = self._names.unknown(cell) if cell else "the name is missing. Give one."
                raise InputError(f"{place}: {fault} To leave the row out, start it with #.")
            if name in entries:
                raise InputError(f"{place}: '{name}' is also in row {entries[name][0]}. Keep one of the two.")
            entries[name] = number, cells
        return entries

    def _is_scenario(self, index: int, header: Row | None, rows: list[Row]) -> bool:
        """Any column that may hold values does, so that a bad cell is reported and not left out."""
        heading = _at(header[1], index) if header else ""
        cells = [_at(row, index) for _, row in rows]
        before = index < self._name_column
        if not heading and not any(cells):
            return False
        if header and heading.lower() == "reference" and any(map(is_number, cells)):
            raise InputError(
                f"{self._sheet.place(header[0], index)}: {shown(heading)} may be a scenario or citations. "
                "Head the column 'baseline' or 'source'."
            )
        if _is_spread(heading):
            self._leave_out(index, heading, "gives a range or a spread, not a scenario", logging.WARNING)
        elif before and (_is_index(heading) or _is_label(heading)) and all(map(str.isdigit, cells)):
            self._leave_out(index, heading, "numbers the rows")
        elif _is_remark(heading) or _is_about(heading) or _is_names(heading) or _is_prose(heading, cells, before):
            self._leave_out(index, heading, "describes the parameters")
        else:
            return True
        return False

    def _labels(self, scenarios: list[int], header: Row | None, rows: list[Row]) -> list[str] | None:
        """The scenarios' names. Only a lone column of values can do without."""
        if not scenarios:
            raise InputError(
                f"{self._sheet.place(rows[0][0], self._name_column)}: there is no column of values. "
                "Add one beside the names, headed 'value'."
            )
        labels = [_at(header[1], index) if header else "" for index in scenarios]
        if len(labels) == 1 and (not labels[0] or _is_values(labels[0])):
            return None
        seen: dict[str, int] = {}
        for index, label in zip(scenarios, labels):
            if not label and (header or index != scenarios[0]):
                number, cells = next(row for row in rows if _at(row[1], index))
                raise self._unheaded(number, index, cells[index])
            if header and seen.setdefault(label, index) != index:
                raise InputError(
                    f"{self._sheet.place(header[0], index)}: {shown(label)} also heads "
                    f"{self._sheet.column(seen[label])}. Give each scenario its own name."
                )
        return None if _is_running(labels) else labels

    def _row(self, name: str, row: Row, scenarios: list[int]) -> Array:
        cells = [_at(row[1], index) for index in scenarios]
        return self._values(name, cells, lambda at: self._sheet.place(row[0], scenarios[at], name))


def _is_prose(heading: str, cells: list[str], before_names: bool) -> bool:
    """Whether a column is plainly text. Single words under an unfamiliar heading may be bad values."""
    if _is_values(heading) or not any(cells) or any(map(is_meant_as_number, cells)):
        return False
    return before_names or not heading or any(" " in cell or "/" in cell for cell in cells)
