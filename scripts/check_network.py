"""Run across a network that fails, and check that the result has the bits of a local run.

    sudo .venv/bin/python scripts/check_network.py [--seconds 20]

It needs Linux and iproute2. The scheduler, the client and three workers each get a network namespace, and a sixth
holds the switch between them. All are removed at the end, and the machine's own network is never touched.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import click
import same_bits

import dengue_fast

_HOSTS = ("scheduler", "client", "worker1", "worker2", "worker3")
_SWEEP = 'task = "basins"\nmodel = "therapeutic_vaccine"\npreset = "bistable"\nstart = "region"\nsampling.samples = {}'
_SCHEDULER = "tcp://192.0.2.1:8786"  # The addresses are those set aside for examples.
_SHORT_CUT = 3.0  # Seconds without a network, which a worker should outlive.
_CHUNKS = 100
_PATIENCE = 600.0  # Seconds. Any longer wait is a hang.
# Dask would take five minutes to give a silent worker up.
_SETTINGS = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "20s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "20s"}


class Network:
    """Hosts on a switch. Leaving `stack` ends their processes and removes them."""

    def __init__(self, stack: contextlib.ExitStack, folder: Path) -> None:
        self._stack, self._folder = stack, folder
        for host in ("switch", *_HOSTS):
            subprocess.run(["ip", "netns", "add", _namespace(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", _namespace(host)])
        _ip("switch", "link add hub up type bridge")
        for number, host in enumerate(_HOSTS, 1):
            _ip("switch", f"link add {host} up master hub type veth peer name eth0 netns {_namespace(host)}")
            for command in (f"address add 192.0.2.{number}/24 dev eth0", "link set eth0 up", "link set lo up"):
                _ip(host, command)

    def start(self, host: str, *arguments: object) -> subprocess.Popen[bytes]:
        """Run a module of Python's on a host."""
        command = ["ip", "netns", "exec", _namespace(host), sys.executable, "-m", *map(str, arguments)]
        with (self._folder / f"{host}.log").open("a") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self._folder, env=os.environ | _SETTINGS)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    @contextlib.contextmanager
    def cut_off(self, host: str) -> Iterator[None]:
        """Within the block, have the switch drop the host's packets without telling anybody."""
        _ip("switch", f"link set {host} nomaster")
        yield
        _ip("switch", f"link set {host} master hub")


def _namespace(host: str) -> str:
    """Return the name of a host's network namespace."""
    return f"dengue-fast-{os.getpid()}-{host}"


def _ip(host: str, command: str) -> None:
    """Run a command of the program ip on a host."""
    subprocess.run(["ip", "-netns", _namespace(host), *command.split()], check=True)


def _disturbed_run(network: Network, sweep: Path, members: int, output: Path) -> None:
    """Start a cluster and a run, and kill or cut off its hosts, one after another, as the run goes on."""

    def reach(share: float, then: str) -> None:
        """Wait until this share of the members is stored, and print what is done `then`."""
        deadline, stored = time.monotonic() + _PATIENCE, 0
        while stored < share * members:
            assert client.poll() is None, "The run ended before all faults were made. See its log, or raise --seconds."
            assert time.monotonic() < deadline, "The run is stuck."
            time.sleep(0.05)
            spans = {tuple(path.stem.split("-")[:2]) for path in output.parent.glob("*.partial/[0-9]*-*.npz")}
            stored = sum(int(stop) - int(start) for start, stop in spans)
        click.echo(f"{output.name}, {stored / members:.0%} done: {then}")

    common = ["--interface", "eth0", "--no-dashboard"]
    network.start("scheduler", "dask", "scheduler", *common)
    workers = [
        network.start(h, "dask", "worker", _SCHEDULER, "--nthreads=1", "--no-nanny", *common) for h in _HOSTS[2:]
    ]
    deadline = time.monotonic() + _PATIENCE
    while not all("Registered to" in (output.parent / f"{host}.log").read_text() for host in _HOSTS[2:]):
        assert time.monotonic() < deadline, "The workers do not reach the scheduler."
        time.sleep(0.2)

    run = ["dengue_fast", "run", sweep, "-o", output, "--scheduler", _SCHEDULER, "--chunk-size", members // _CHUNKS]
    client = network.start("client", *run)
    reach(0.1, "killing worker 1")
    workers[0].kill()
    reach(0.2, f"cutting worker 2 off for {_SHORT_CUT:g} s")
    with network.cut_off("worker2"):
        time.sleep(_SHORT_CUT)
    reach(0.55, "killing the client, and starting it again")
    client.kill()
    client.wait()
    client = network.start("client", *run)
    reach(0.8, "cutting worker 3 off, so that worker 2 must finish alone")
    with network.cut_off("worker3"):
        assert client.wait(_PATIENCE) == 0, "The run failed."


@click.command()
@click.option("--seconds", default=20.0, show_default=True, help="About how long the work takes on one core.")
def main(seconds: float) -> None:
    """Run across a network that fails, and check that the result has the bits of a local run."""
    with tempfile.TemporaryDirectory() as temporary:
        sweep, members = Path(temporary, "sweep.toml"), 4096
        sweep.write_text(_SWEEP.format(members))
        for _ in range(2):  # The first compiles.
            began = time.process_time()
            dengue_fast.run(sweep, workers=1, progress=False)
        members = int(members * seconds / (time.process_time() - began))
        sweep.write_text(_SWEEP.format(members))
        expected = dengue_fast.run(sweep, progress=False)
        for name in ("out.nc", "out.zarr"):
            folder = Path(temporary, name.replace(".", "-"))
            folder.mkdir()
            with contextlib.ExitStack() as stack:
                try:
                    _disturbed_run(Network(stack, folder), sweep, members, folder / name)
                except (AssertionError, subprocess.TimeoutExpired):
                    for log in folder.glob("*.log"):
                        click.echo(f"--- {log.name}\n{log.read_text()[-3000:]}", err=True)
                    raise
            same_bits.check(folder / name, expected)
            click.echo(f"{name}: {members:,} starts have the bits of a local run.")


if __name__ == "__main__":
    main()
