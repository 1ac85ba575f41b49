"""What the proofs share: the daemon, the traffic, and how a run begins and ends."""
import contextlib
import dataclasses
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows import Order
from rig import BUILD, CACCTL, CACD
from testbed import Chain, Namespace, Unable, Unsupported, output_of, spawn

HERE = Path(__file__).resolve().parent
CACPLAN = BUILD / "tools/cacplan/cacplan"
CACPROBE = BUILD / "tools/cacprobe/cacprobe"
PATIENCE = 30  # seconds
EXIT_UNABLE, EXIT_UNSUPPORTED = 4, 77

Figures = dict[str, Any]


class Daemon:
    def __init__(self, stack: contextlib.ExitStack, inside: list[str], config: str) -> None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cacd-proof-")))
        self.config, self.socket, log = folder / "cacd.yaml", folder / "cacd.sock", folder / "log"
        self.config.write_text(config)
        with log.open("w") as file:
            process = spawn(stack, *inside, CACD, "-c", self.config, "--socket", self.socket,
                            "--state", "none", stderr=file)
        deadline = time.monotonic() + PATIENCE
        while self.ask("ping", statuses=(0, 3))["status"] != "ok":
            if process.poll() is not None or time.monotonic() > deadline:
                raise Unable(f"cacd did not start:\n{log.read_text()}")
            time.sleep(0.05)

    def ask(self, *args: str, statuses: tuple[int, ...] = (0,)) -> Figures:
        return json.loads(output_of(CACCTL, "--json", "-s", self.socket, "--timeout",
                                    f"{PATIENCE}s", *args, statuses=statuses))


def start(stack: contextlib.ExitStack, name: str, *command: object,
          **options: Any) -> "subprocess.Popen[str]":
    """For a program that prints a line once it is at work."""
    process = spawn(stack, *command, **options)
    if not process.stdout.readline():
        raise Unable(f"{name} did not start")
    return process


def start_sender(stack: contextlib.ExitStack, source: Namespace,
                 order: Order) -> "subprocess.Popen[str]":
    return start(stack, "the sender", *source.enter, sys.executable, HERE / "flows.py",
                 json.dumps(dataclasses.asdict(order)))


def start_transfer(stack: contextlib.ExitStack, chain: Chain, client: int, server: int,
                   dscp: int = 0) -> None:
    """Two endless TCP connections between two nodes. CUBIC fills whatever buffer it meets."""
    if not shutil.which("iperf3"):
        raise Unsupported("iperf3 is missing")
    iperf = "iperf3", "--forceflush", "--interval", 0, "--port", 5201 + dscp
    start(stack, "iperf3", *chain.nodes[server].enter, *iperf, "--server",
          stderr=subprocess.DEVNULL)
    spawn(stack, *chain.nodes[client].enter, *iperf, "--client", chain.address(server), "--time", 0,
          "--parallel", 2, "--congestion", "cubic", "--tos", dscp << 2)


def last_words(process: "subprocess.Popen[str]", name: str) -> str:
    try:
        status = process.wait(PATIENCE)
    except subprocess.TimeoutExpired:
        raise Unable(f"{name} did not end") from None
    if status != 0:
        raise Unable(f"{name} exited with status {status}")
    return process.stdout.read()


def small(share: float | None) -> str:
    return "-" if share is None else f"{share:.1e}".replace("e-0", "e-") if share else "0"


def conduct(experiment: Callable[[contextlib.ExitStack], Figures]) -> Figures:
    """Ends all that the experiment started, and exits with a message if it could not be made."""
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    os.environ["PATH"] = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    for name in "NOTIFY_SOCKET", "WATCHDOG_USEC":
        os.environ.pop(name, None)
    try:
        for program in CACD, CACCTL, CACPLAN, CACPROBE:
            if not program.exists():
                raise Unable(f"{program} is missing: run tools/quickstart, or set CACD_BUILD")
        with contextlib.ExitStack() as stack:
            return experiment(stack)
    except Unable as error:
        print(f"{Path(sys.argv[0]).name}: {error}", file=sys.stderr)
        sys.exit(EXIT_UNSUPPORTED if isinstance(error, Unsupported) else EXIT_UNABLE)
