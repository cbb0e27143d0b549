"""Follow data. Each lane holds the piece of each series that its time is in, and no step passes a knot.

The data are a table that is handed over at each run, so new data need no new code.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dengue_kernels.arrays import Array
from dengue_kernels.ode.parts import LaneBlock, StepperPart
from dengue_kernels.ode.record import Batch, Record
from dengue_kernels.symbolic.graph import TIME, ZERO, Formula, Node, apply, rewrite, symbol
from dengue_kernels.symbolic.series import TERMS, Series
from dengue_kernels.symbolic.system import Values
from dengue_kernels.vector.lanes import Lanes, Mask, larger, select, smaller
from dengue_kernels.vector.program import loop

# A piece, in the table and in a record: its first and last time, its least and greatest value, and its coefficients.
_START, _END, _LEAST, _GREATEST, _COEFFICIENTS = range(5)
_TIMES = slice(_START, _END + 1)
_PIECE = _COEFFICIENTS + TERMS
# After it in a record: its place in the table, the column's first and last places, the repeat's length, and the time
# that has passed in whole repeats.
_ROWS = _PIECE + 5
_PLACE, _FIRST, _LAST, _SPAN, _PASSED = range(_PIECE, _ROWS)


class SeriesPieces(StepperPart):
    """Keeps the present piece of each series that the `lookups` use in the record, and ends steps at its end."""

    def __init__(self, record: Record, lookups: Sequence[Node]) -> None:
        self._uses = list(dict.fromkeys((node.args[0], node.args[2]) for node in lookups))  # Data, and a column.
        self._rows = [record.field(f"series {index}", _ROWS) for index in range(len(self._uses))]
        self._tables = [record.table(f"series {index}") for index in range(len(self._uses))]
        self.changing = {
            symbol(f"@series {index} {row}"): rows.part(row)
            for index, rows in enumerate(self._rows)
            for row in range(_PIECE)
        }

    def prepare(self, batch: Batch, parameters: Values) -> None:
        """Give each member the piece that holds its first time. In a column without data, that piece is NaN."""
        for index, (leaf, column) in enumerate(self._uses):
            series, rows, t = leaf.value, batch[f"series {index}"], batch["t"]
            table = batch.tables[f"series {index}"] = _table(series)
            chosen = Formula([column])(parameters, batch.members)[0]
            columns = series.column_index(chosen)
            rows[_SPAN] = series.span
            piece, rows[_PASSED] = series.locate(t)
            rows[:_PIECE] = table[columns, piece].T
            rows[_TIMES] += rows[_PASSED]
            rows[_LEAST:_PIECE, np.isnan(chosen)] = np.nan
            rows[_FIRST] = columns * table[0].size
            rows[_PLACE], rows[_LAST] = rows[_FIRST] + piece * _PIECE, rows[_FIRST] + table[0].size - _PIECE

    def rewrite(self, roots: Sequence[Node]) -> list[Node]:
        """Turn each lookup into the polynomial of the present piece, held within the range of its two knots."""

        def rule(node: Node, args: list[Node]) -> Node | None:
            if node.op != "lookup":
                return None
            index, order, value = self._uses.index((node.args[0], node.args[2])), int(node.args[3].value), ZERO
            since = TIME - symbol(f"@series {index} {_START}")
            for power in reversed(range(order, TERMS)):
                value = value * since + symbol(f"@series {index} {_COEFFICIENTS + power}") * math.perm(power, order)
            if order > 0:
                return value
            least, greatest = (symbol(f"@series {index} {row}") for row in (_LEAST, _GREATEST))
            return apply("min", apply("max", value, least), greatest)

        return rewrite(roots, rule)

    def limit(self, block: LaneBlock, t: Lanes, t_new: Lanes) -> Lanes:
        """End the step at the next knot of any series."""
        for rows in self._rows:
            t_new = smaller(rows[_END], t_new)
        return t_new

    def nominal_time(self, block: LaneBlock, t: Lanes) -> Lanes:
        """Return t, or the first knot of a piece that the lane has taken up a rounding error early."""
        for rows in self._rows:
            t = larger(rows[_START], t)
        return t

    def pass_time(self, block: LaneBlock, accepted: Mask) -> None:
        """Take up the next piece in each lane that has reached the end of its own, or the first after the last."""
        reached = block.record.t.get() + block.smallest
        for rows, table in zip(self._rows, self._tables):
            with loop() as again:
                moves = accepted & (rows[_END] <= reached)
                again.go_on_if(moves.any())
                wraps = moves & rows[_PLACE].equals(rows[_LAST])
                rows.part(_PLACE).set(select(wraps, rows[_FIRST], rows[_PLACE] + _PIECE), moves)
                rows.part(_PASSED).set(rows[_PASSED] + rows[_SPAN], wraps)
                piece = table.at(rows[_PLACE])
                for row in range(_PIECE):
                    rows.part(row).set(piece[row] + rows[_PASSED] if row in (_START, _END) else piece[row], moves)
                block.stale.set(1, moves)


@functools.lru_cache(maxsize=16)
def _table(series: Series) -> Array:
    """Return the pieces as the stepper reads them, with shape (columns, pieces, _PIECE)."""
    table = np.empty((*series.coefficients.shape[:2], _PIECE))
    table[..., _START], table[..., _END] = series.knots[:-1], series.knots[1:]
    table[..., _LEAST] = np.minimum(series.values[:, :-1], series.values[:, 1:])
    table[..., _GREATEST] = np.maximum(series.values[:, :-1], series.values[:, 1:])
    table[..., _COEFFICIENTS:] = series.coefficients
    if not series.repeats:
        table[:, -1, _END] = np.inf
    return table
