"""What the daemon tells its service manager, for which a datagram socket stands in."""
import json
import signal
import socket

import pytest

from programs import TEN_SLOTS
from wire import PATIENCE, Outcome, Request, Type

STATES = "READY=1", "RELOADING=1", "STOPPING=1"
PING = "WATCHDOG=1"


class Manager:
    def __init__(self, listener):
        self.listener = listener
        self.env = {"NOTIFY_SOCKET": listener.getsockname()}

    def receive(self):
        return self.listener.recv(65536).decode().splitlines()

    def expect(self, state):
        """Insists on the next change of state, and returns how many pings came before it."""
        pings = 0
        while True:
            lines = self.receive()
            pings += PING in lines
            if changes := [line for line in lines if line in STATES]:
                assert changes == [state]
                return pings


@pytest.fixture
def manager(folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(folder / "notify"))
        listener.settimeout(PATIENCE)
        yield Manager(listener)


def slow_config(n_links):
    """A large chain on links that all differ, so that each needs its own eigenvalue."""
    n = 256
    chain = {"model": "markov", "rates": [f"{i + 1}kbit/s" for i in range(n)],
             "transitions": [[(i != j) * (1 + i * j % 7) for j in range(n)] for i in range(n)]}
    links = {f"l{i}": {"capacity": "1Gbit/s", "buffer": f"{10000 + n_links + i}B", "overflow": 1e-6}
             for i in range(n_links)}
    return json.dumps({"classes": {"chain": chain}, "links": links})


def test_ready_means_that_the_socket_answers(manager, start_daemon):
    daemon = start_daemon(env=manager.env, wait=False)
    manager.expect("READY=1")
    assert daemon.answers()
    daemon.stop()
    assert manager.expect("STOPPING=1") == 0


@pytest.mark.parametrize("config", [TEN_SLOTS, "links: [", TEN_SLOTS.replace("  a:", "  z:")],
                         ids=["applied", "bad file", "refused"])
def test_ready_follows_every_reload(manager, start_daemon, config):
    daemon = start_daemon(env=manager.env)
    manager.expect("READY=1")
    assert daemon.connect().admit("x", "unit", "a").ok
    for reload in lambda: daemon.reload(config), lambda: daemon.signal(signal.SIGHUP):
        reload()
        manager.expect("RELOADING=1")
        manager.expect("READY=1")


def test_the_watchdog_is_fed_during_a_long_reload(manager, start_daemon):
    """A daemon that stalled would ping at most twice a reload, however long that took."""
    daemon = start_daemon(env={**manager.env, "WATCHDOG_USEC": "200000"})
    manager.expect("READY=1")
    client = daemon.connect()
    for n_links in 1, 4, 16, 64, 256, 1024:
        daemon.configure(slow_config(n_links))
        client.send(Request(Type.RELOAD))
        manager.expect("RELOADING=1")
        pings = manager.expect("READY=1")
        assert client.receive().fields().number("B") == Outcome.APPLIED
        if pings >= 5:
            return
    pytest.fail("no reload saw five pings")


@pytest.mark.long
def test_it_serves_and_stops_during_a_reload(manager, start_daemon):
    daemon = start_daemon(env=manager.env)
    manager.expect("READY=1")
    operator, controller = daemon.connect(), daemon.connect()
    daemon.configure(slow_config(16))
    operator.send(Request(Type.RELOAD))
    manager.expect("RELOADING=1")
    # The new file has no link a, so a reservation made meanwhile must stop it.
    admitted = controller.admit("x", "unit", "a").ok
    outcome = operator.receive().fields().number("B")
    assert outcome == (Outcome.REFUSED if admitted else Outcome.APPLIED)
    manager.expect("READY=1")

    operator.send(Request(Type.RELOAD))
    manager.expect("RELOADING=1")
    daemon.stop()
