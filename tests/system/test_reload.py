"""A reload changes everything or nothing, and never ends a reservation."""
import signal

import pytest

import wire
from programs import TEN_SLOTS, one_link, wait_until
from wire import Outcome, Reason, Request, Status, Type

WIDER = TEN_SLOTS.replace("a: {capacity: 10M", "a: {capacity: 20M")
NARROWER = TEN_SLOTS.replace("a: {capacity: 10M", "a: {capacity: 4M")
TWO_CLASSES = WIDER.replace("links:", "  other: {model: constant, rate: 2Mbit/s}\nlinks:")
TYPO = WIDER + "  d: {capacity: 10Mbit/s, bufer: 20ms, overflow: 1e-6}\n"


def state(client):
    return [client.link(name) for name in client.links()], client.list()


def test_reservations_are_charged_at_the_new_cost(daemon, client):
    assert client.admit("x", "unit", ["a", "b"], count=4, owner="sbc").ok
    held = client.list()
    result = daemon.reload(WIDER.replace("rate: 1M", "rate: 2M"))
    assert result.outcome == Outcome.APPLIED and "unit" in result.text
    assert client.list() == held
    assert [client.link(name).classes["unit"].room for name in "abc"] == [6, 1, 5]
    assert client.release("x")
    assert [link.used for link in client.links().values()] == [0, 0, 0]


@pytest.mark.parametrize("text, place", [
    (TYPO, "cacd.yaml:7:"), (WIDER[:-20], "line 6"), ("", "cacd.yaml"),
    (WIDER[:WIDER.index("links")], "cacd.yaml")], ids=["typo", "cut short", "empty", "no links"])
def test_a_bad_file_changes_nothing(daemon, client, text, place):
    assert client.admit("x", "unit", "a").ok
    before = state(client)
    result = daemon.reload(text)
    assert result.outcome == Outcome.BAD_FILE and place in result.text
    assert state(client) == before
    assert daemon.reload(WIDER).outcome == Outcome.APPLIED


def test_a_missing_file_changes_nothing(daemon, client):
    before = state(client)
    daemon.config.unlink()
    result = client.reload()
    assert result.outcome == Outcome.BAD_FILE and str(daemon.config) in result.text
    assert state(client) == before


@pytest.mark.parametrize("text, names", [
    (TWO_CLASSES, ["backhaul"]),
    (WIDER.replace("  c:", "  backhaul:"), ["other"]),
    (TWO_CLASSES.replace("  c: {", "  backhaul: {classes: [unit], "), ["backhaul", "other"])],
    ids=["link", "class", "class on link"])
def test_what_holds_reservations_cannot_be_removed(start_daemon, text, names):
    daemon = start_daemon(TWO_CLASSES.replace("  c:", "  backhaul:").replace("20M", "30M"))
    client = daemon.connect()
    assert client.admit("x", "other", "backhaul").ok
    before = state(client)
    result = daemon.reload(text)
    assert result.outcome == Outcome.REFUSED and all(name in result.text for name in names)
    assert state(client) == before
    assert client.release("x")
    assert client.reload().outcome == Outcome.APPLIED
    assert client.check("other", "backhaul").status == Status.UNKNOWN_NAME


@pytest.mark.parametrize("reason", [Reason.BANDWIDTH, Reason.DRAINING], ids=lambda r: r.name)
def test_a_closed_link_lets_reservations_stay_and_shrink(daemon, client, reason):
    assert client.admit("x", "unit", "a", count=8, lease_ms=60000).ok
    if reason == Reason.DRAINING:
        assert client.drain("a").ok
    else:
        assert daemon.reload(NARROWER).outcome == Outcome.APPLIED
    link = client.link("a")
    assert (link.draining, link.overbooked) == (reason == Reason.DRAINING,
                                                reason == Reason.BANDWIDTH)
    assert client.admit("y", "unit", "a").refusal == (reason, "a", 0)
    assert client.renew("x").ok
    assert client.admit("x", "unit", "a", count=8).ok
    assert client.modify("x", "unit", ["a", "b"], count=6).ok
    assert client.modify("x", "unit", "a", count=7).refusal.reason == reason
    assert client.modify("x", "unit", "a", count=3).ok
    assert client.drain("a", False).ok
    assert not client.link("a").overbooked
    assert client.admit("y", "unit", "a").ok


def test_drains_and_leases_outlast_a_reload(daemon, client):
    assert client.admit("x", "unit", "a", count=8, lease_ms=60000).ok and client.drain("a").ok
    assert client.admit("brief", "unit", "b", lease_ms=500).ok
    wait_until(lambda: client.list()["x"].left_ms < 59900)
    assert daemon.reload(NARROWER).outcome == Outcome.APPLIED
    assert client.list()["x"].left_ms < 59900
    assert client.check("unit", "a").refusal == (Reason.DRAINING, "a", 0)
    wait_until(lambda: client.link("b").used == 0)


def test_requests_behind_a_reload_see_its_effect(daemon, client):
    daemon.configure(WIDER)
    large = wire.check("unit", "a", count=20)
    replies = client.pipeline([large, Request(Type.RELOAD), large, Request(Type.RELOAD), large])
    assert [reply.ok for reply in replies] == [False, True, True, True, True]


def test_each_of_many_reloads_is_answered_from_a_file_at_least_as_new(start_daemon):
    daemon = start_daemon(one_link("1Mbit/s", "1Mbit/s"))
    clients = {n: daemon.connect() for n in range(2, 12)}
    for n, client in clients.items():
        daemon.configure(one_link(f"{n}Mbit/s", "1Mbit/s"))
        client.send(Request(Type.RELOAD), wire.check("unit", "a", count=n))
    for client in clients.values():
        assert client.receive().fields().number("B") == Outcome.APPLIED
        assert client.receive().ok


def test_sighup_reloads_and_logs_a_failure(daemon, client):
    daemon.configure(TYPO)
    daemon.signal(signal.SIGHUP)
    wait_until(lambda: "cacd.yaml:7:" in daemon.log)
    assert client.link("a").capacity == 10e6
    daemon.configure(WIDER)
    daemon.signal(signal.SIGHUP)
    wait_until(lambda: client.link("a").capacity == 20e6)
