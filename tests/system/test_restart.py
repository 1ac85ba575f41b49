"""What a restart brings back, and what happens if the configuration has changed meanwhile."""
import os
import shutil
import stat
import time

import pytest

from programs import DATA, TEN_SLOTS, one_link, run, wait_until, with_server
from test_lifecycle import NOBODY, as_user, needs_root, open_to_all
from wire import Outcome, Reason, Reservation

TWO_CLASSES = TEN_SLOTS.replace("links:", "  twin: {model: constant, rate: 1Mbit/s}\nlinks:")
WITHOUT_C = TWO_CLASSES[:TWO_CLASSES.index("  c:")]


@pytest.fixture
def daemon(start_stored):
    return start_stored(TWO_CLASSES)


def terms(client):
    return {id: held._replace(left_ms=0) for id, held in client.list().items()}


def test_seven_are_held_over_three_kills(daemon, client):
    seven = {f"x{i}": dict(cls=["unit", "twin"][i % 2], links=[["a"], ["b", "a"]][i // 4],
                           owner=f"owner{i}", lease_ms=60000 * i) for i in range(7)}
    assert all(client.admit(id, **fields).ok for id, fields in seven.items())
    assert client.drain("b").ok and client.drain("c").ok and client.drain("c", False).ok
    links = client.links()
    for _ in range(3):
        client = daemon.crash()
        assert client.links() == links
        assert terms(client) == {
            id: Reservation(id, count=1, left_ms=0, identity=f"uid:{os.geteuid()}", **fields)
            for id, fields in seven.items()}
    assert all(client.admit(id, **fields).ok for id, fields in seven.items())
    assert [client.admit(f"y{i}", "unit", "a").ok for i in range(4)] == [True] * 3 + [False]
    assert client.check("unit", "b").refusal.reason == Reason.DRAINING


@needs_root
def test_the_identity_stays_that_of_the_maker(start_stored):
    daemon = start_stored(with_server(TEN_SLOTS, socket_mode="0666"))
    open_to_all(daemon)
    with as_user(NOBODY):
        guest = daemon.connect()
    assert guest.admit("x", "unit", "a").ok
    assert daemon.crash().modify("x", "unit", "b").ok
    assert daemon.crash().list()["x"].identity == f"uid:{NOBODY}"


def test_large_rates_fit_as_before(start_stored):
    daemon = start_stored(one_link("400Gbit/s", "40Gbit/s"))
    assert daemon.connect().admit("nine", "unit", "a", count=9).ok
    client = daemon.crash()
    assert client.admit("x", "unit", "a", count=2**32 - 1).refusal == (Reason.BANDWIDTH, "a", 1)
    assert client.admit("x", "unit", "a").ok
    client = daemon.crash()
    assert client.link("a").used == 400e9 and not client.check("unit", "a").ok


def test_short_leases_start_again_in_full_and_an_expiry_is_stored(daemon, client):
    assert client.admit("minute", "unit", "a", lease_ms=60000).ok
    assert client.admit("brief", "unit", "a", lease_ms=1500).ok
    wait_until(lambda: "brief" not in client.list())
    assert client.admit("barrier", "unit", "a").ok
    killed = time.monotonic()
    held = daemon.crash().list()
    assert set(held) == {"minute", "barrier"}
    assert held["minute"].left_ms >= 59999 - 1000 * (time.monotonic() - killed)


def test_new_prices_and_limits_drop_nothing(daemon, client):
    assert all(client.admit(id, "unit", "a", count=4).ok for id in "xy")
    daemon.configure(with_server(TEN_SLOTS.replace("1Mbit", "2Mbit"), max_reservations=1))
    link = daemon.crash().link("a")
    assert (link.reservations, link.used, link.overbooked) == (2, 16e6, True)


@pytest.mark.parametrize("config, missing", [(WITHOUT_C, "link 'c'"), (TEN_SLOTS, "class 'twin'")],
                         ids=["link", "class"])
def test_orphans_are_listed_and_dropped_for_good(daemon, client, config, missing):
    assert client.admit("kept", "unit", "a").ok
    assert all(client.admit(id, "twin", ["a", "c"]).ok for id in ["first", "second"])
    daemon.kill()
    daemon.configure(config)
    message = run(*daemon.command, status=3).stderr
    assert all(word in message for word in ["'first'", "'second'", missing, "--drop-orphans"])
    assert "kept" not in message and "1 reservation in" not in message

    daemon.configure(TWO_CLASSES)
    assert len(daemon.start().connect().list()) == 3
    daemon.kill()
    daemon.configure(config)
    assert daemon.start("--drop-orphans").connect().link("a").used == 1e6
    daemon.configure(TWO_CLASSES)
    assert list(daemon.crash().list()) == ["kept"]


def test_a_link_that_was_retired_leaves_no_orphan_and_no_drain(daemon, client):
    assert client.admit("ended", "unit", "c").ok and client.admit("moved", "unit", "c").ok
    assert client.drain("c").ok
    assert client.release("ended") and client.modify("moved", "unit", "a").ok
    assert daemon.reload(WITHOUT_C).outcome == Outcome.APPLIED
    assert list(daemon.crash().list()) == ["moved"]
    assert daemon.reload(TWO_CLASSES).outcome == Outcome.APPLIED
    assert not daemon.crash().link("c").draining


def test_the_files_are_private_and_a_clean_stop_leaves_one(start_stored):
    daemon = start_stored(umask=0)
    assert daemon.connect().admit("x", "unit", "a").ok
    assert {stat.S_IMODE(path.stat().st_mode) for path in (daemon.state, daemon.wal)} == {0o600}
    daemon.stop()
    assert list(daemon.folder.glob("state*")) == [daemon.state]


def test_format_version_1_still_opens(new_daemon):
    """Never make this file again: it stands for those that users have."""
    daemon = new_daemon(DATA / "state-v1.yaml", state="state.db")
    shutil.copyfile(DATA / "state-v1.db", daemon.state)
    odd = b"\0\xff\n' \xc3\xa9".decode(errors="surrogateescape")
    expected = {held.id: held for held in [
        Reservation("plain", "", "voice", 1, 0, ["up"], 0, "uid:0"),
        Reservation("leased", "pbx", "voice", 3, 3600000, ["up", "core", "down"], 0, "uid:0"),
        Reservation("modified", "pbx", "video", 2, 0, ["down", "core"], 0, "uid:0"),
        Reservation("renewed", "", "voice", 1, 2**32 - 1, ["spare"], 0, "uid:0"),
        Reservation("guest", "", "voice", 70000, 0, ["core"], 0, "uid:65534"),
        Reservation(odd, odd, "video", 1, 0, ["up"], 0, "uid:0"),
        Reservation("i" * 255, "o" * 255, "voice", 1, 0, ["down"], 0, "uid:0")]}
    client = daemon.start().connect()
    assert terms(client) == expected
    assert {name: (link.used, link.draining) for name, link in client.links().items()} == {
        "up": (2256e3, False), "core": (4484192e3, False), "down": (4256e3, False),
        "spare": (64e3, True)}
    assert client.release(expected.pop("plain").id)
    assert terms(daemon.crash()) == expected
