"""Caps, kept room and forced reservations."""
import json

import pytest

import wire
from programs import TEN_SLOTS, cacplan
from wire import Reason, Status

UNIT = {"model": "constant", "rate": "1Mbit/s"}
BURSTS = {"model": "onoff", "peak": "1Mbit/s", "on_time": "100ms", "off_time": "900ms"}


def network(shares, policy="additive", video=UNIT):
    return json.dumps({"classes": {"video": video, "voice": UNIT, "alarm": UNIT},
                       "links": {"a": {"capacity": "10Mbit/s", "buffer": "20ms", "overflow": 1e-4,
                                       "policy": policy, "shares": shares}}})


def rooms(client):
    return [cls.room for cls in client.link("a").classes.values()]


@pytest.mark.parametrize("cap", [6, "60%", "6Mbit/s", "69 %"])
def test_a_cap_leaves_the_rest_to_others(start_daemon, cap):
    daemon = start_daemon(network({"video": {"cap": cap}}))
    client = daemon.connect()
    assert client.admit("v", "video", "a", count=7).refusal == (Reason.SHARE, "a", 6)
    assert client.admit("v", "video", "a", count=4).ok
    assert client.modify("v", "video", "a", count=7).refusal == (Reason.SHARE, "a", 6)
    assert client.modify("v", "video", "a", count=6).ok and rooms(client) == [0, 4, 4]
    assert "share" in daemon.cacctl("check", "video", "a", status=1).stdout
    plan = cacplan("capacity", "-c", daemon.config, "a", "video", "--with", "video=4", "--json")
    assert (plan.json()["room"], plan.json()["limited_by"]) == (2, "share")


def test_kept_room_is_only_for_its_class(start_daemon):
    client = start_daemon(network({"alarm": {"keep": 2}, "voice": {"keep": "30%"}})).connect()
    assert rooms(client) == [5, 8, 7]
    assert client.admit("v", "video", "a", count=6).refusal == (Reason.SHARE, "a", 5)
    assert client.admit("v", "video", "a", count=5).ok and rooms(client) == [0, 3, 2]
    assert client.admit("a", "alarm", "a").ok and rooms(client) == [0, 3, 1]
    assert client.admit("w", "voice", "a", count=3).ok and client.admit("b", "alarm", "a").ok
    assert client.admit("c", "alarm", "a").refusal == (Reason.BANDWIDTH, "a", 0)
    assert not client.link("a").overbooked


def test_an_emergency_call_fits_on_a_full_many_sources_link(start_daemon):
    daemon = start_daemon(network({"alarm": {"keep": 2}}, "many-sources", BURSTS))
    client = daemon.connect()
    room = rooms(client)[0]
    assert room == cacplan("capacity", "-c", daemon.config, "a", "video", "--json").json()["room"]
    assert room > 15 and client.admit("v", "video", "a", count=room).ok
    assert client.admit("more", "video", "a").refusal.reason == Reason.SHARE
    assert client.admit("a", "alarm", "a", count=2).ok and not client.link("a").overbooked


def test_a_new_cap_ends_nothing_and_kept_room_never_overbooks(start_daemon):
    daemon = start_daemon(network({}))
    client = daemon.connect()
    assert client.admit("v", "video", "a", count=9).ok
    assert "shares changed" in daemon.reload(network({"video": {"cap": 2},
                                                      "alarm": {"keep": 3}})).text
    assert rooms(client) == [0, 0, 1] and client.modify("v", "video", "a", count=8).ok
    assert client.admit("a", "alarm", "a", count=3).refusal == (Reason.BANDWIDTH, "a", 2)


@pytest.mark.parametrize("shares, words", [
    ({"video": {"cap": "101%"}}, "video.cap"), ({"video": {"keep": "lots"}}, "video.keep"),
    ({"vidoe": {"cap": 1}}, "vidoe"), ({"video": {"cap": 1, "keep": 2}}, "more is kept"),
    ({"video": {"keep": "70%"}, "voice": {"keep": 4}}, "110%")])
def test_bad_shares_are_refused(shares, words):
    assert words in cacplan("capacity", "-c", "/dev/stdin", "a", "video", input=network(shares),
                            status=2).stderr


def test_force_records_what_does_not_fit(start_stored):
    daemon = start_stored(TEN_SLOTS)
    daemon.cacctl("drain", "b", status=0)
    daemon.cacctl("admit", "x", "unit", "a", "b", "--count", 12, status=1)
    daemon.cacctl("admit", "x", "unit", "a", "b", "--count", 12, "--force", status=0)
    daemon.cacctl("modify", "x", "unit", "a", "c", "--count", 2**32 - 1, "--force", status=0)
    client = daemon.crash()
    assert [link.overbooked for link in client.links().values()] == [True, False, True]
    assert client.admit("y", "unit", "a").refusal.room == 0 and "forced" in daemon.log
    assert client.call(wire.admission(25, "y", "unit", "z")).status == Status.UNKNOWN_NAME
    assert client.release("x") and client.link("a").used == 0
