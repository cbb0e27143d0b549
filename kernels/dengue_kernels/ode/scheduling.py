"""Keep the lanes full: between blocks of steps, finished members leave, and waiting ones take their places."""

import numpy as np
from numba import types

from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling
from dengue_kernels.compiling.common_code import MATRIX, compiled_kernel
from dengue_kernels.compiling.intrinsics import call_at, flush_subnormals, is_raised
from dengue_kernels.compiling.model_code import Code
from dengue_kernels.ode.record import END_ROW, FRESH_ROW, RUNNING, STATUS_ROW, TIME_ROW, Batch
from dengue_kernels.vector.machine import aligned

IDLE = -1
_INTEGERS = types.int64[::1]
_TYPES = (
    *(types.int64, MATRIX, _INTEGERS, types.int64, MATRIX, MATRIX, _INTEGERS, _INTEGERS),
    *(types.uint8[::1], types.int64),
)
_ROWS_IN_CALL = (
    2**20
)  # Blocks times the rows of a record: about a twentieth of a second. Then Python can notice Ctrl-C.


def run_queue(
    advance_block: int,  # The address of the compiled stepper.
    records: Array,  # (rows, members)
    queue: Array,  # The members to run.
    changing_rows: int,  # So many of a record's first rows are copied back.
    work: Array,  # (rows, lanes): the records of the members that are in the lanes.
    scratch: Array,
    tables: Array,  # The address of each table.
    members: Array,  # (lanes,): the member in each lane, or IDLE.
    cancelled: Array,  # A flag that another thread raises to stop the run.
    most_blocks: int,
) -> int:
    """Call the stepper block after block, refilling the lanes, until every member of the queue has left.

    It stops early after `most_blocks`, with members still in the lanes. Return how many of the queue have entered.
    """
    flushed_before = flush_subnormals(True)
    entered = blocks = 0
    while not is_raised(cancelled):
        is_busy = False
        for lane in range(len(members)):
            if members[lane] != IDLE and work[STATUS_ROW, lane] != RUNNING:
                member = np.uint64(members[lane])
                for row in range(changing_rows):
                    records[row, member] = work[row, lane]
                members[lane] = IDLE
                work[END_ROW, lane] = work[TIME_ROW, lane]  # An idle lane takes steps of length 0.
            if members[lane] == IDLE and entered < len(queue):
                members[lane] = queue[entered]
                member = np.uint64(members[lane])
                for row in range(len(work)):
                    work[row, lane] = records[row, member]
                work[FRESH_ROW, lane] = 1
                entered += 1
            is_busy |= members[lane] != IDLE
        if not is_busy or blocks == most_blocks:
            break
        blocks += 1
        call_at(advance_block, work, scratch, tables)
    flush_subnormals(flushed_before)
    return entered


def run_members(code: Code, batch: Batch, queue: Array) -> None:
    """Advance the members of the batch that `queue` lists, until none of them has the status RUNNING."""
    record = batch.record
    tables = np.array([batch.tables[name].ctypes.data for name in record.tables], np.int64)
    work, scratch = aligned(record.rows, code.width), aligned(code.scratch_rows, code.width)
    members = np.full(code.width, IDLE, np.int64)
    kernel = compiled_kernel(run_queue, _TYPES, "the scheduler of lanes")
    flag, blocks = cancelling.FLAG.get(), max(_ROWS_IN_CALL // record.rows, 1)
    while queue.size or members.max() != IDLE:
        lanes = (work, scratch, tables, members)
        queue = queue[kernel(code.address, batch.storage, queue, record.changing_rows, *lanes, flag, blocks) :]
        cancelling.check()
