"""No client may hurt another: the limits, turns, and what a rude one can cost the daemon."""
import contextlib
import os
import signal
import time
from pathlib import Path
from resource import RLIMIT_NOFILE

import pytest

import wire
from programs import TEN_SLOTS, one_link, wait_until, with_server
from wire import Cause, Outcome, Request, Type

ROOMY = one_link("1Gbit/s", "1kbit/s")
LISTING = Request(Type.LIST, bytes(10))


def status_of(daemon):
    """The fields of /proc/PID/stat, from the third on."""
    return Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()


def resident_bytes(daemon):
    return int(status_of(daemon)[21]) * os.sysconf("SC_PAGESIZE")


def wait_for_rest(daemon):
    """A loop that spins never gets here, on however slow a machine."""
    def rests():
        before = status_of(daemon)[11:13]
        time.sleep(0.25)
        return status_of(daemon)[11:13] == before
    wait_until(rests, "the daemon to stop using the processor")


def test_listings_that_are_never_read_cost_little(start_stored):
    daemon = start_stored(ROOMY)
    client = daemon.connect()
    assert all(r.ok for r in client.pipeline(
        wire.admit(f"{i:0255}", "unit", "a") for i in range(200)))
    before = resident_bytes(daemon)
    greedy, halting = daemon.connect(), daemon.connect()
    halting.socket.sendall(wire.frame(LISTING)[:6])
    greedy.socket.settimeout(0.3)
    with pytest.raises(TimeoutError):
        for _ in range(1000):
            greedy.socket.sendall(wire.frame(LISTING) * 1000)  # asks for 32 MB
    wait_for_rest(daemon)
    assert resident_bytes(daemon) - before < 16e6
    assert client.admit("x", "unit", "a").ok
    halting.socket.sendall(wire.frame(LISTING)[6:])
    assert halting.read_frame().ok


@pytest.mark.parametrize("size, paused", [("64KiB", True), ("8MiB", False)])
def test_client_buffer_decides_when_a_client_is_paused(start_stored, size, paused):
    daemon = start_stored(with_server(ROOMY, client_buffer=size))
    client, slow = daemon.connect(), daemon.connect()
    assert all(client.admit(f"{i:0255}", "unit", "a").ok for i in range(100))
    requests = [LISTING] * 100 + [wire.admit("last", "unit", "a")]  # 3 MB of replies
    slow.send(*requests)
    wait_for_rest(daemon)
    assert ("last" not in client.list()) == paused
    assert all(slow.receive().ok for _ in requests)


def test_descriptors_running_out_stop_neither_clients_nor_the_store(start_stored):
    daemon = start_stored()
    client = daemon.connect()
    assert client.admit("before", "unit", "a").ok
    daemon.limit(RLIMIT_NOFILE, 3)
    late = daemon.connect()
    wait_until(lambda: "Too many open files" in daemon.log)
    wait_for_rest(daemon)
    assert client.admit("during", "unit", "a").ok
    daemon.limit(RLIMIT_NOFILE)
    assert late.release("before")
    assert list(daemon.crash().list()) == ["during"]


def test_a_crowd_leaves_descriptors_for_reload_and_backup(start_stored):
    daemon = start_stored(rlimits={"nofile": 64})
    client, *crowd = [daemon.connect() for _ in range(80)]
    assert crowd[-1].read_frame().cause == Cause.LIMIT
    assert client.reload().outcome == Outcome.APPLIED
    assert client.call(wire.backup()).ok


def test_max_clients(start_daemon):
    daemon = start_daemon(with_server(TEN_SLOTS, max_clients=3))
    wait_for_rest(daemon)  # it has seen its first caller leave
    clients = [daemon.connect() for _ in range(3)]
    assert all(client.ping().ok for client in clients)
    extra = daemon.connect()
    last = extra.read_frame()
    assert (last.type, last.tag, last.cause) == (0, 0, Cause.LIMIT)
    assert extra.read_frame() is None
    assert "3 clients" in daemon.cacctl("links", status=3).stderr
    clients.pop().close()
    wait_until(lambda: daemon.cacctl("links").returncode == 0)


def test_max_reservations(start_stored):
    daemon = start_stored(with_server(TEN_SLOTS, max_reservations=2))
    client = daemon.connect()
    assert client.admit("x", "unit", "a").ok and client.admit("y", "unit", "a").ok
    assert client.admit("z", "unit", "b").cause == Cause.LIMIT
    assert daemon.cacctl("check", "unit", "b", "--json", status=3).json()["cause"] == Cause.LIMIT
    assert client.admit("x", "unit", "a").ok and client.modify("x", "unit", "b").ok
    assert client.release("y") and client.admit("z", "unit", "b").ok
    assert daemon.reload(with_server(TEN_SLOTS, max_reservations=3)).outcome == Outcome.APPLIED
    assert [client.admit(id, "unit", "c").ok for id in "vw"] == [True, False]


@contextlib.contextmanager
def frozen(daemon):
    daemon.signal(signal.SIGSTOP)
    try:
        wait_until(lambda: status_of(daemon)[0] == "T")
        yield
    finally:
        daemon.signal(signal.SIGCONT)


@pytest.mark.parametrize("sync", ["process", "power"])
@pytest.mark.long  # under a sanitizer a turn ends by its time, before its 256 requests
def test_clients_take_turns(start_stored, sync):
    """Each of three asks for all of a link at once, and gets a third, give or take a turn."""
    daemon = start_stored(with_server(one_link("3Mbit/s", "1kbit/s"), sync=sync))
    clients = [daemon.connect() for _ in range(3)]
    assert not any(client.release("nothing") for client in clients)
    with frozen(daemon):
        for number, client in enumerate(clients):
            client.send(*(wire.admit(f"{number}-{i}", "unit", "a") for i in range(3000)))
    shares = [sum(client.receive().ok for _ in range(3000)) for client in clients]
    assert sum(shares) == 3000 and max(shares) - min(shares) <= 256
