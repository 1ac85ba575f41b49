"""etc/examples/kamailio, with SIPp as the callers and as the trunk."""
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from programs import DATA, SOURCE, environment, run, wait_until, words
from wire import PATIENCE

EXAMPLE = SOURCE / "etc/examples/kamailio"
KAMAILIO = shutil.which("kamailio", path=f"{os.environ['PATH']}:/usr/sbin")

pytestmark = pytest.mark.skipif(not (KAMAILIO and shutil.which("sipp")),
                                reason="needs kamailio and sipp")

SEND = ("import socket, sys; socket.socket(type=socket.SOCK_DGRAM)"
        ".sendto(sys.stdin.buffer.read(), ('127.0.0.1', int(sys.argv[1])))")


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Exchange:
    """Kamailio and its peers, on the loopback of a network namespace if we may make one."""

    def __init__(self, daemon, cleanup):
        self.daemon, self.cleanup, self.enter = daemon, cleanup, []
        self.proxy_port, self.trunk_port = free_udp_port(), free_udp_port()
        holder = cleanup.enter_context(subprocess.Popen(
            ["sh", "-c", "exec unshare -Urn sh -c 'ip link set lo up && echo && exec cat'"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if holder.stdout.readline():
            self.enter = ["nsenter", "-t", holder.pid, "-U", "-n", "--preserve-credentials"]
        self.log = daemon.folder / "kamailio.log"
        self.start(
            self.proxy_port, KAMAILIO, "-DD", "-E", "-w", ".", "-f", "kamailio.cfg", "-Y",
            daemon.folder, "-l", f"udp:127.0.0.1:{self.proxy_port}", cwd=EXAMPLE, env=environment({
                "SIP_TRUNK": f"sip:127.0.0.1:{self.trunk_port}", "CAC_SOCKET": str(daemon.socket),
                "PYTHONPATH": str(SOURCE / "proto/python"), "PYTHONDONTWRITEBYTECODE": "1",
                "PATH": "/usr/bin:/bin"}), stderr=cleanup.enter_context(self.log.open("w")))

    def start(self, port, *command, **options):
        """Waits until the program has bound `port`, or has ended."""
        process = subprocess.Popen(words([*self.enter, *command]), stdin=subprocess.DEVNULL,
                                   stdout=subprocess.DEVNULL, start_new_session=True, **options)
        self.cleanup.callback(self.end, process)

        def is_bound():
            with contextlib.suppress(OSError), open(f"/proc/{process.pid}/net/udp") as table:
                return f":{port:04X} " in table.read()

        wait_until(lambda: process.poll() is not None or is_bound(), f"port {port}")
        return process

    @staticmethod
    def end(process):
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def sipp(self, scenario, port, calls, *args):
        process = self.start(port, "sipp", "-sf", DATA / f"sipp/{scenario}.xml", "-i", "127.0.0.1",
                             "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-bind_local", "-p", port,
                             "-mp", free_udp_port(), "-m", calls, "-nostdin", *args,
                             cwd=self.daemon.folder)
        process.port = port
        return process

    def trunk(self, scenario, calls=1):
        return self.sipp(scenario, self.trunk_port, calls)

    def caller(self, scenario, call_id, calls=1):
        return self.sipp(scenario, free_udp_port(), calls, "-cid_str", call_id, "-r", 100, "-l",
                         calls, "-trace_msg", "-message_file", f"{scenario}.log",
                         f"127.0.0.1:{self.proxy_port}")

    def heard(self, scenario):
        """The messages of the last caller with that scenario."""
        log = self.daemon.folder / f"{scenario}.log"
        return log.read_text() if log.exists() else ""

    def go_on(self, caller, call_id, to="<sip:service@127.0.0.1>"):
        """The INFO for which a scenario waits."""
        lines = ["INFO sip:caller SIP/2.0", "Via: SIP/2.0/UDP 127.0.0.1", "From: <sip:test>",
                 f"To: {to};tag=trunk", f"Call-ID: {call_id}", "CSeq: 1 INFO", "Content-Length: 0"]
        run(*self.enter, sys.executable, "-S", "-c", SEND, caller.port,
            input="\r\n".join(lines) + "\r\n\r\n", status=0)

    def held(self):
        return {each["id"]: each for each in self.daemon.cacctl("list", "--json").json()}


@pytest.fixture
def exchange(start_daemon):
    daemon = start_daemon(EXAMPLE / "cacd.yaml")
    with contextlib.ExitStack() as cleanup:
        exchange = Exchange(daemon, cleanup)
        yield exchange
        log = exchange.log.read_text()
    print(log)
    assert "ERROR" not in log


def succeed(*programs):
    assert [program.wait(PATIENCE) for program in programs] == [0] * len(programs)


def test_a_full_trunk_answers_503_until_calls_hang_up(exchange):
    room = exchange.daemon.cacctl("link", "trunk-in", "--json").json()["classes"][0]["room"]
    exchange.daemon.cacctl("admit", "others", "voice", "trunk-in", "--count", room - 2, status=0)
    trunk = exchange.trunk("answer", calls=2)
    talkers = exchange.caller("talk", "talk-%u", calls=2)
    wait_until(lambda: exchange.heard("talk").count("ACK sip:") >= 2, "the answers")
    held = exchange.held()["sip:talk-2"]
    assert (held["links"], held["lease_length"]) == (["trunk-out", "trunk-in"], 4 * 3600)

    succeed(exchange.caller("fail", "one-too-many"))
    assert "SIP/2.0 503 Trunk Full" in exchange.heard("fail")

    exchange.go_on(talkers, "talk-1")
    wait_until(lambda: set(exchange.held()) == {"others", "sip:talk-2"}, "the first release")
    exchange.go_on(talkers, "talk-2")
    succeed(talkers, trunk)
    assert set(exchange.held()) == {"others"}


def test_cancelled_and_failed_calls_are_released(exchange):
    long_id = "x" * 252
    trunk, caller = exchange.trunk("ring"), exchange.caller("cancel", long_id)
    wait_until(lambda: "180 Ringing" in exchange.heard("cancel"), "the ringing")
    assert [each["lease_length"] for each in exchange.held().values()] == [200]
    exchange.go_on(caller, long_id)
    succeed(caller, trunk)
    assert not exchange.held()

    succeed(exchange.trunk("busy"), exchange.caller("fail", "busy"))
    assert "SIP/2.0 486" in exchange.heard("fail") and not exchange.held()
