"""What is held is counted exactly, whatever clients do."""
import time

import pytest

import wire
from programs import one_link, wait_until
from wire import Reason, Status


def usage(client, name="a"):
    link = client.link(name)
    return link.used, link.connections, link.reservations


def fill(client, prefix, **options):
    """Takes the ten slots of link a, and sees that there is no eleventh."""
    *ten, eleventh = client.pipeline(
        wire.admit(f"{prefix}{i}", "unit", "a", **options) for i in range(11))
    assert all(reply.ok for reply in ten)
    assert eleventh.refusal == (Reason.BANDWIDTH, "a", 0)


def test_leases_free_the_slots_of_a_dead_controller(daemon, client):
    start = time.monotonic()
    with daemon.connect() as controller:
        fill(controller, "old", lease_ms=1000)
    wait_until(lambda: usage(client) == (0, 0, 0))
    assert time.monotonic() - start >= 0.99
    assert client.list() == {}
    fill(client, "new")


def test_a_full_link_leaves_the_rest_of_the_path_untouched(client):
    assert client.admit("full", "unit", "c", count=10).ok
    replies = client.pipeline(wire.admit(f"x{i}", "unit", ["a", "b", "c"]) for i in range(1000))
    assert {reply.refusal for reply in replies} == {(Reason.BANDWIDTH, "c", 0)}
    assert usage(client, "a") == usage(client, "b") == (0, 0, 0)
    assert list(client.list()) == ["full"]


def test_a_refusal_names_the_first_link_with_the_least_room(client):
    for link, count in ("a", 6), ("b", 8), ("c", 8):
        assert client.admit(link, "unit", link, count=count).ok
    assert client.admit("x", "unit", ["a", "c", "b"], count=5).refusal == (Reason.BANDWIDTH, "c", 2)


def test_releasing_twice_or_what_was_never_held(client):
    assert not client.release("never")
    assert usage(client) == (0, 0, 0)
    assert client.admit("kept", "unit", "a").ok and client.admit("x", "unit", "a", count=2).ok
    assert [client.release("x") for _ in range(3)] == [True, False, False]
    assert usage(client) == (1e6, 1, 1)


def test_releasing_just_as_the_lease_ends(client):
    assert client.admit("kept", "unit", "a").ok
    for i in range(100):
        assert client.admit("x", "unit", "a", count=9, lease_ms=3).ok
        time.sleep(i * 1e-4)
        client.release("x")
        assert usage(client) == (1e6, 1, 1)


def test_a_released_lease_does_not_end_a_later_holder_of_the_id(client):
    assert client.admit("x", "unit", "a", lease_ms=50).ok
    client.release("x")
    assert client.admit("x", "unit", "a").ok
    assert client.admit("timer", "unit", "a", lease_ms=100).ok
    wait_until(lambda: "timer" not in client.list())
    assert list(client.list()) == ["x"]


def test_a_request_sent_again_is_charged_once(daemon, client):
    request = wire.admit("x", "unit", ["a", "b"], count=10, owner="sbc")
    with daemon.connect() as lost:
        lost.send(request)
    wait_until(client.list)
    assert daemon.connect().call(request).ok
    assert usage(client, "a") == usage(client, "b") == (10e6, 10, 1)


def test_one_of_64_clients_gets_the_last_slot(daemon, client):
    assert client.admit("nine", "unit", "a", count=9).ok
    rivals = [daemon.connect() for _ in range(64)]
    for i, rival in enumerate(rivals):
        rival.send(wire.admit(f"x{i}", "unit", "a"))
    assert sorted(rival.receive().status for rival in rivals) == [0] + [Status.REJECTED] * 63
    assert usage(client) == (10e6, 10, 2)


def test_modify_does_not_count_the_old_reservation(start_daemon):
    client = start_daemon(one_link("1000Mbit/s", "100Mbit/s")).connect()
    assert client.admit("x", "unit", "a", count=9).ok
    assert client.modify("x", "unit", "a", count=6).ok
    assert usage(client) == (600e6, 6, 1)
    assert client.modify("x", "unit", "a", count=10).ok
    assert client.modify("x", "unit", "a", count=11).refusal == (Reason.BANDWIDTH, "a", 10)
    assert usage(client) == (1000e6, 10, 1)


@pytest.mark.parametrize("capacity", ["1Gbit/s", "1000 Mbps", "125MB/s"])
def test_a_gigabit_fits_15625_calls_however_it_is_spelt(start_daemon, capacity):
    client = start_daemon(one_link(capacity, "64kbit/s")).connect()
    replies = client.pipeline(wire.admit(f"call-{i}", "unit", "a") for i in range(15626))
    assert [reply.ok for reply in replies] == [True] * 15625 + [False]
    assert usage(client) == (1e9, 15625, 15625)


def test_large_rates_and_counts_do_not_wrap(start_daemon):
    client = start_daemon(one_link("400Gbit/s", "40Gbit/s")).connect()
    for count in 2**32 - 1, 2**31, 11:
        assert client.admit("x", "unit", "a", count=count).refusal == (Reason.BANDWIDTH, "a", 10)
    fill(client, "x")
    assert client.modify("x0", "unit", "a", count=2**32 - 1).refusal.room == 1
    assert usage(client) == (400e9, 10, 10)


def test_connections_add_up_past_32_bits(start_daemon):
    client = start_daemon(one_link("400Gbit/s", "1bit/s")).connect()
    assert client.admit("x", "unit", "a", count=2**32 - 1).ok
    assert client.admit("y", "unit", "a", count=2**32 - 1).ok
    assert client.link("a").connections == 2**33 - 2
    assert client.link("a").classes["unit"].room == 400 * 10**9 - (2**33 - 2)


def test_release_by_owner(client):
    for id, owner in ("x", "sbc"), ("y", "sbc"), ("z", "sbc2"), ("w", ""):
        assert client.admit(id, "unit", ["a", "b"], count=2, owner=owner).ok
    assert sorted(client.list(owner="sbc")) == ["x", "y"]
    assert [client.release_owner("sbc") for _ in range(2)] == [2, 0]
    assert sorted(client.list()) == ["w", "z"]
    assert usage(client, "a") == usage(client, "b") == (4e6, 4, 2)


@pytest.mark.parametrize("again", [wire.renew("x"), wire.modify("x", "unit", "a"),
                                   wire.admit("x", "unit", "a", lease_ms=60000)],
                         ids=["renew", "modify", "admit"])
def test_a_lease_starts_again(client, again):
    assert client.admit("x", "unit", "a", lease_ms=60000).ok
    assert client.admit("older", "unit", "a", lease_ms=60000).ok
    wait_until(lambda: client.list()["older"].left_ms < 59800)
    assert client.call(again).ok
    held = client.list()
    assert held["x"].lease_ms == 60000
    assert held["x"].left_ms > held["older"].left_ms + 100


def test_leases_end_in_the_order_of_their_latest_lengths(client):
    client.pipeline([wire.admit("longer", "unit", "a", lease_ms=300), wire.renew("longer", 60000),
                     wire.admit("endless", "unit", "a", lease_ms=300),
                     wire.admit("endless", "unit", "a"),
                     wire.admit("longest", "unit", "a", lease_ms=2**32 - 1),
                     wire.admit("shorter", "unit", "a", lease_ms=600000),
                     wire.renew("shorter", 400)])
    wait_until(lambda: "shorter" not in client.list())
    assert sorted(client.list()) == ["endless", "longer", "longest"]
    assert client.renew("shorter").status == Status.NOT_FOUND
