"""Whatever grows counts against server.max_memory, and at the limit gets a refusal."""
import contextlib
import itertools
import json

import pytest

import wire
from programs import CACD, one_link, wait_until, with_server
from scraping import Page, watched
from wire import Cause, Outcome

ROOMY = one_link("1Tbit/s", "1kbit/s, refit: {frame: 1ms, window: 1000s}")
SANITIZED = b"__asan_init" in CACD.read_bytes()


def tabled(sizes, peak="1Mbit/s", links_each=1, **server):
    return json.dumps({
        "server": server,
        "classes": {"x": {"model": "onoff", "peak": peak, "on_time": "1s", "off_time": "1s",
                          "refit": {"window": "40s", "every": "20ms"}}},
        "links": {f"l{i}": {"capacity": f"{100 + i // links_each}Mbit/s", "buffer": "5ms",
                            "overflow": 1e-6, "policy": "many-sources"}
                  for i in range(sizes * links_each)}})


def fill(client):
    """Admits large reservations until one is refused, and returns that reply."""
    for start in itertools.count(0, 2000):
        replies = client.pipeline(wire.admit(f"{n:0250}", "unit", "a", owner="o" * 250)
                                  for n in range(start, start + 2000))
        if not replies[-1].ok:
            return replies[-1]
        assert start < 2_000_000


def test_reservations_stop_at_the_limit_which_a_reload_can_raise(start_daemon):
    daemon = watched(start_daemon, ROOMY, {"max_memory": "16MB"})
    client = daemon.connect()
    refusal = fill(client)
    assert refusal.cause == Cause.LIMIT and "server.max_memory" in refusal.message
    page = Page(daemon)
    assert 13e6 < page("memory_bytes", "reservations") < page("memory_limit_bytes") == 16e6
    assert client.call(wire.samples("a", "unit", 1000, 1, [5], 1)).cause == Cause.LIMIT
    assert client.renew(f"{0:0250}", 60_000).ok

    assert daemon.reload(daemon.config.read_text().replace("16MB", "40MB")).outcome == 0
    assert client.admit("x" * 255, "unit", "a", owner="o" * 255).ok
    assert client.call(wire.samples("a", "unit", 1000, 1, [5], 1)).ok
    client.release_owner("o" * 250)
    assert Page(daemon)("memory_bytes", "reservations") < 1000


def test_check_knows_the_limit(new_daemon):
    daemon = new_daemon(tabled(200, max_memory="16MB"))
    assert "server.max_memory" in daemon.check(status=2).stderr
    daemon.configure(tabled(200, max_memory="40MB"))
    daemon.check(status=0)


def test_a_reload_counts_the_old_tables_with_the_new(start_daemon):
    daemon = start_daemon(tabled(90, max_memory="16MB"))
    refusal = daemon.reload(tabled(90, "2Mbit/s", max_memory="16MB"))
    assert refusal.outcome == Outcome.REFUSED and "server.max_memory" in refusal.text
    assert daemon.reload(tabled(91, max_memory="16MB")).outcome == Outcome.APPLIED
    for peak in "2Mbit/s", "3Mbit/s":
        assert daemon.reload(tabled(91, peak, max_memory="30MB")).outcome == Outcome.APPLIED


@pytest.mark.long
def test_the_tables_of_fits_count(start_daemon):
    daemon = start_daemon(tabled(1, links_each=130, max_memory="16MB"))
    client = daemon.connect()
    frames = [5000 * (i // 9 % 2) for i in range(1000)]
    assert all(reply.ok for reply in client.pipeline(
        wire.samples(f"l{i}", "x", 40_000, 1, frames, 1) for i in range(130)))
    wait_until(lambda: "memory limit" in client.link("l129").classes["x"].remark, "the limit")
    assert client.link("l129").classes["x"].source == "declared"
    assert client.link("l0").classes["x"].source != "declared"


def test_the_clients_with_the_largest_buffers_are_closed(start_daemon):
    daemon = watched(start_daemon, ROOMY, {"max_memory": "16MB"})
    modest = daemon.connect()
    unfinished = wire.frame(wire.Request(wire.Type.PING, bytes(wire.MAX_BODY)))[:-1]
    for _ in range(40):
        with contextlib.suppress(ConnectionError):
            daemon.connect().socket.sendall(unfinished)
    assert modest.admit("x", "unit", "a").ok
    page = Page(daemon)
    assert page("clients_closed_total") > 20 and page("memory_bytes", "clients") <= 16e6


@pytest.mark.long
@pytest.mark.skipif(SANITIZED, reason="a sanitizer needs terabytes of address space")
def test_the_default_limit_follows_the_address_space(start_daemon):
    links = "".join(f"  l{i}: {{capacity: 1Gbit/s, buffer: 5ms, overflow: 1e-6}}\n"
                    for i in range(100))
    daemon = start_daemon(with_server(ROOMY + links), rlimits={"as": 1_000_000_000})
    client = daemon.connect()
    replies = client.pipeline(wire.samples(f"l{i}", "unit", 1000, 1, [5], 1) for i in range(100))
    assert replies[0].ok and replies[-1].cause == Cause.LIMIT
    assert fill(client).cause == Cause.LIMIT
