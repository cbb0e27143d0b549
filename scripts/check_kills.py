"""Kill runs at random moments, in both formats and all tasks, and check that no bit of any result changes.

    python scripts/check_kills.py [--kills 200] [--seed 0]

Each run is resumed, with other chunks and workers, and killed again a few times. Some kills come at a random time, and
the rest at a random step on the disk, which finds the short moments. Runs are forked from a process that has done the
imports.
"""

import itertools
import math
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import click
import same_bits
import xarray as xr
from tqdm import tqdm

import dengue_fast
from dengue_fast._cli import main as command

_MODEL = 'model = "therapeutic_vaccine"\npreset = "bistable"\nparameters.C_HV = { values = [0.08, 0.12] }\n'
_FEW_INFECTED = "initial.I_V = { loguniform = [1, 1000] }"
# Samples at each of the two points, and the task's own keys. Those with a value for each member fill several tiles.
_SWEEPS = {
    "simulate": (400, f'{_FEW_INFECTED}\noutput = {{ variables = ["I_H", "R0"], summaries = ["I_H"] }}'),
    "equilibria": (600, "parameters.delta_H = { uniform = [0.5, 1.5] }"),
    "basins": (4500, _FEW_INFECTED),
    "stability": (600, ""),
}
_IMPORTS = ["dengue_fast._api", "dengue_fast._storage.zarr_writing", *(f"dengue_fast._tasks.{t}" for t in _SWEEPS)]
_PROCESSES = multiprocessing.get_context("forkserver")
_CHUNK = "*.partial/[0-9]*-*.npz"
_KILLS_OF_ONE_RUN = 3  # A resumed run is soon finishing again, so further kills would all come in that phase.
_LONGEST_RUN = 600.0  # Seconds. Anything longer is a hang.


class KillMoment(NamedTuple):
    """When to kill a run: after so many seconds, or at this step on the disk, whichever comes first."""

    seconds: float = _LONGEST_RUN
    step: int = 0


class RunLength(NamedTuple):
    """How long a whole run was, in seconds and in steps on the disk."""

    seconds: float
    steps: int
    steps_to_last_chunk: int


def _run_counting_steps(arguments: list[str], log: Path, fatal_step: int, steps: Any, steps_to_last_chunk: Any) -> None:
    """Run the command in this process, count its steps on the disk in the shared values, and die at `fatal_step`."""

    def count(event: str, about: tuple[Any, ...]) -> None:
        if event in ("open", "os.rename", "os.remove", "os.mkdir", "os.rmdir") and ".partial" in str(about[0]):
            steps.value += 1
            if event == "os.rename" and Path(about[1]).match(_CHUNK):
                steps_to_last_chunk.value = steps.value
            if steps.value == fatal_step:
                os.kill(os.getpid(), signal.SIGKILL)

    with log.open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a kill would leave behind.
    sys.addaudithook(count)
    command(arguments)


def _attempt(sweep: Path, output: Path, options: list[str], kill: KillMoment) -> RunLength | None:
    """Run a sweep in a process of its own, until the moment of the kill. Return None if that came before the end."""
    log, counts = sweep.with_suffix(".log"), [_PROCESSES.RawValue("q") for _ in range(2)]
    arguments = ["run", str(sweep), "-o", str(output), *options]
    process = _PROCESSES.Process(target=_run_counting_steps, args=(arguments, log, kill.step, *counts))
    process.start()
    began = time.monotonic()
    process.join(kill.seconds)
    process.kill()
    process.join()
    if process.exitcode not in (0, -signal.SIGKILL):
        raise AssertionError(f"{output.name} {options}: exit status {process.exitcode}\n{log.read_text()}")
    return None if process.exitcode else RunLength(time.monotonic() - began, *(count.value for count in counts))


def _phase(output: Path, members: int) -> str:
    """Name the phase that a run was in when it was killed."""
    spans = [path.stem.split("-") for path in output.parent.glob(_CHUNK)]
    stored = sum(int(stop) - int(start) for start, stop, *_ in spans)
    if output.exists():
        return "tidying"
    if stored >= members:
        return "finishing"
    return "computing" if stored else "starting"


def _random_moment(usual: RunLength, chance: random.Random) -> KillMoment:
    """Draw a moment within a run of the usual length.

    Finishing takes most of so short a run, so the steps of computing get a draw of their own.
    """
    share = math.sqrt(chance.random())  # More late than early, where little is at stake.
    at_steps = [KillMoment(step=math.ceil(share * steps)) for steps in (usual.steps, usual.steps_to_last_chunk)]
    return chance.choice([KillMoment(seconds=share * usual.seconds), *at_steps])


def _kill_and_resume(
    sweep: Path, output: Path, expected: xr.Dataset, kills: int, chance: random.Random
) -> Counter[str]:
    """Run and resume a sweep until it was killed so many times, and check each result. Count the kills by phase."""
    members, phases = 2 * _SWEEPS[sweep.stem][0], Counter[str]()
    output.parent.mkdir()
    usual = _attempt(sweep, output, ["--chunk-size", str(members // 6)], KillMoment())
    assert usual, f"{output} hangs"
    while phases.total() < kills:
        shutil.rmtree(output.parent)
        output.parent.mkdir()
        enough = min(phases.total() + _KILLS_OF_ONE_RUN, kills)
        while os.listdir(output.parent) != [output.name]:
            options = ["--workers", str(chance.randint(1, 3))]
            chunk_size = chance.randint(members // 12, members // 3)
            if chance.random() < 0.7:
                options += ["--chunk-size", str(chunk_size)]
            if chance.random() < 0.2:
                options.append("--overwrite")
            kill = _random_moment(usual, chance)
            spared = phases.total() >= enough
            if _attempt(sweep, output, options, KillMoment() if spared else kill) is None:
                assert not spared, f"{output} hangs"
                phases[_phase(output, members)] += 1
            if output.exists():  # Whatever is there is whole.
                same_bits.check(output, expected)
    return phases


@click.command()
@click.option("--kills", default=200, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kills: int, seed: int) -> None:
    """Kill runs at random moments, and check that no bit of any result changes."""
    _PROCESSES.set_forkserver_preload(["__main__", *_IMPORTS])
    chance, total = random.Random(seed), 0
    with tempfile.TemporaryDirectory() as folder:
        for (task, (samples, keys)), name in itertools.product(_SWEEPS.items(), ("out.nc", "out.zarr")):
            sweep = Path(folder, f"{task}.toml")
            if not sweep.exists():
                sweep.write_text(f'task = "{task}"\n{_MODEL}sampling.samples = {samples}\n{keys}\n')
                expected = dengue_fast.run(sweep, progress=False)
            phases = _kill_and_resume(
                sweep, Path(folder, f"{task}-{name}", name), expected, math.ceil(kills / 8), chance
            )
            total += phases.total()
            click.echo(f"{task} into {name}: killed while " + ", ".join(f"{k} ({n})" for k, n in phases.items()))
    click.echo(f"{total} kills, and no bit changed.")


if __name__ == "__main__":
    main()
