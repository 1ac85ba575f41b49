"""A MODIFY that lowers a link's load needs no room, and the background is in no share."""
import json

import pytest

from programs import cacplan
from wire import Outcome, Reason

CLASSES = {name: {"model": "onoff", "peak": peak, "on_time": "300ms", "off_time": "700ms"}
           for name, peak in [("sd", "1Mbit/s"), ("hd", "4Mbit/s"), ("uhd", "16Mbit/s")]}
POLICIES = ["additive", "many-sources"]


def network(capacity="100Mbit/s", **link):
    link = {"capacity": capacity, "buffer": "10ms", "overflow": 1e-6, **link}
    return json.dumps({"classes": CLASSES, "links": {"a": link, "b": link}})


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("closed", ["overbooked", "draining"])
def test_only_a_cheaper_change_passes_a_closed_link(start_daemon, policy, closed):
    daemon = start_daemon(network(policy=policy))
    client = daemon.connect()
    assert client.admit("rest", "hd", "a", count=20).ok and client.admit("x", "hd", "a").ok
    if closed == "draining":
        assert client.drain("a").ok
    else:
        assert daemon.reload(network("20Mbit/s", policy=policy)).outcome == Outcome.APPLIED
    assert client.modify("x", "uhd", "a").refusal.room == 0
    assert client.modify("x", "sd", "a", count=30).refusal.link == "a"
    assert client.modify("x", "sd", "a", count=2).ok
    assert client.modify("x", "hd", "a").refusal.link == "a"
    assert client.drain("b").ok
    assert client.modify("rest", "sd", ["a", "b"], count=20).refusal.link == "b"
    assert client.link("a").connections == 22


def test_a_cheaper_change_respects_caps_and_kept_room(start_daemon):
    client = start_daemon(network("20Mbit/s", shares={"hd": {"keep": 2},
                                                      "sd": {"cap": 13}})).connect()
    room = client.link("a").classes["sd"].room
    assert room < 13 and client.admit("rest", "sd", "a", count=room).ok
    assert client.admit("x", "hd", "a").ok
    assert client.modify("x", "sd", "a").refusal.reason == Reason.SHARE
    assert client.drain("a").ok
    assert not client.modify("x", "sd", "a", count=14 - room).ok
    assert client.modify("x", "sd", "a").ok


def test_the_background_is_not_one_of_a_cap(start_daemon):
    config = network(background="sd", shares={"sd": {"cap": 2}})
    assert start_daemon(config).connect().link("a").classes["sd"].room == 2
    assert cacplan("capacity", "-c", "/dev/stdin", "a", "sd", "--json", status=0,
                   input=config).json()["room"] == 2


def test_the_background_is_not_one_of_a_keep(start_daemon):
    client = start_daemon(network(background="uhd", shares={"uhd": {"keep": 2}})).connect()
    assert client.admit("rest", "sd", "a", count=client.link("a").classes["sd"].room).ok
    assert client.admit("x", "uhd", "a", count=2).ok
