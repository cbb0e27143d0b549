"""Chunks follow the clock. The clock here is made up: each member moves it on by its cost."""

import heapq
import types

import numpy as np
import pytest

from dengue_fast._execution import chunks
from dengue_fast._execution.plan import ChunkPlan
from dengue_fast._job import Job
from dengue_kernels.compiling import cancelling


class Costly:
    chunk, piece_seconds, together, rounded_up = 16384, Job.piece_seconds, 1, Job.rounded_up

    def __init__(self, costs):
        self.size, self.costs, self.now = len(costs), costs, 0.0

    def compute(self, start, stop):
        self.now += self.costs[start:stop].sum()
        return {}


def schedule(monkeypatch, costs, threads, done=()):
    """The ranges that were computed, the seconds of each chunk, and when the last one ended."""
    job, ranges, seconds, running, now = Costly(costs), [], [], [], 0.0
    monkeypatch.setattr(chunks, "time", types.SimpleNamespace(perf_counter=lambda: job.now))
    plan = ChunkPlan(job, done, None, alone=False)
    while True:
        while len(running) < threads and (order := plan.next_order(threads)):
            chunk, began = chunks.Chunk(job, order), job.now
            ranges += [(part.start, part.stop) for part in chunk]
            seconds.append(job.now - began)
            heapq.heappush(running, (now + seconds[-1], order, chunk.report))
        if not running:
            return sorted(ranges), np.array(seconds), now
        now, order, report = heapq.heappop(running)
        plan.finished(order, report)


@pytest.mark.parametrize("cost", [2e-4, 1e-2])
def test_chunks_last_a_few_seconds_whatever_a_member_costs(monkeypatch, cost):
    _, seconds, _ = schedule(monkeypatch, np.full(int(400 / cost), cost), threads=4)
    assert 2 < np.average(seconds, weights=seconds) <= seconds.max() < 15


@pytest.mark.parametrize("rising", [True, False])
def test_members_that_differ_a_thousandfold_leave_no_long_tail(monkeypatch, rising):
    costs = np.geomspace(2e-5, 2e-2, 500_000)[:: 1 if rising else -1]
    _, _, end = schedule(monkeypatch, costs, threads=16)
    assert end < 1.15 * costs.sum() / 16


def test_each_member_that_is_left_is_computed_once(monkeypatch):
    costs = np.repeat(np.random.default_rng(0).lognormal(-8, 2, 100), 1000)
    done = [(0, 7), (5000, 31_001), (99_990, 100_000)]
    ranges, _, _ = schedule(monkeypatch, costs, threads=5, done=done)
    starts, stops = zip(*sorted(ranges + done))
    assert (*starts, len(costs)) == (0, *stops)


def test_a_piece_that_proves_far_slower_is_given_up_and_cut_smaller(monkeypatch):
    class Stalling(Costly):
        def compute(self, start, stop):
            while stop - start > 100:
                cancelling.check()
            return {}

    monkeypatch.setattr(chunks, "_LEAST_PATIENCE", 0.01)
    monkeypatch.setattr(chunks, "_GROWTH", 2)
    token = cancelling.FLAG.set(cancelling.new_flag())
    try:
        parts = list(chunks.Chunk(Stalling(np.zeros(400)), chunks.ChunkOrder(0, 400, seconds=100.0, rate=1e6)))
    finally:
        cancelling.FLAG.reset(token)
    assert [part.start for part in parts] + [400] == [0] + [part.stop for part in parts]
