"""Framing, and each status that a request can get."""
import json
import socket
import struct

import pytest

import wire
from programs import TEN_SLOTS, one_link, wait_until
from wire import HEADER, MAX_BODY, Reason, Request, Status, Type

WELL_FORMED = [
    Request(Type.PING),
    wire.admit("x", "unit", ["a", "b"], owner="sbc"),
    wire.check("unit", "a"),
    wire.modify("held", "unit", "b"),
    wire.release("held"),
    wire.renew("held", 1),
    Request(Type.LINKS, bytes(4)),
    Request(Type.LINK, wire.string("a")),
    Request(Type.LIST, bytes(10)),
    Request(Type.RELEASE_OWNER, wire.string("sbc")),
    Request(Type.RELOAD),
    wire.drain("a"),
]

REFUSED = {
    "renew nothing": (wire.renew("x"), Status.NOT_FOUND),
    "modify nothing": (wire.modify("x", "unit", "a", count=99), Status.NOT_FOUND),
    "other owner": (wire.admit("held", "unit", ["a", "b"]), Status.CONFLICT),
    "other count": (wire.admit("held", "unit", ["a", "b"], owner="sbc", count=99), Status.CONFLICT),
    "other path": (wire.admit("held", "unit", "a", owner="sbc"), Status.CONFLICT),
    "other order": (wire.admit("held", "unit", ["b", "a"], owner="sbc"), Status.CONFLICT),
    "no such link": (wire.admit("x", "unit", ["a", "z"], count=99), Status.UNKNOWN_NAME),
    "no such class": (wire.check("z", "a"), Status.UNKNOWN_NAME),
    "name with NUL": (wire.check("unit", ["a\0b"]), Status.UNKNOWN_NAME),
    "longest name": (wire.check("unit", "\x1b" * 255), Status.UNKNOWN_NAME),
    "name before conflict": (wire.admit("held", "z", "a"), Status.UNKNOWN_NAME),
    "name before not found": (wire.modify("x", "z", "a"), Status.UNKNOWN_NAME),
    "show no link": (Request(Type.LINK, wire.string("z")), Status.UNKNOWN_NAME),
    "drain no link": (wire.drain("z"), Status.UNKNOWN_NAME),
    "admit no id": (wire.admit("", "unit", "a"), Status.MALFORMED),
    "modify no id": (wire.modify("", "unit", "a"), Status.MALFORMED),
    "release no id": (wire.release(""), Status.MALFORMED),
    "renew no id": (wire.renew(""), Status.MALFORMED),
    "count 0": (wire.admit("x", "z", "z", count=0), Status.MALFORMED),
    "no link": (wire.admit("x", "unit", []), Status.MALFORMED),
    "link twice": (wire.admit("x", "unit", ["a", "b", "a"]), Status.MALFORMED),
    "unknown link twice": (wire.admit("x", "unit", ["z", "z"]), Status.MALFORMED),
    "longest body": (Request(Type.ADMIT, bytes(MAX_BODY)), Status.MALFORMED),
    **{f"type {n}": (Request(n, b"body"), Status.UNSUPPORTED) for n in (0, 8, 15, 255)},
}


@pytest.fixture
def unchanged(client):
    """Holds one reservation, and insists that the connection lives and nothing has changed."""
    assert client.admit("held", "unit", ["a", "b"], owner="sbc").ok
    before = client.links(), client.list()
    yield
    assert (client.links(), client.list()) == before


@pytest.mark.smoke
def test_a_client_in_a_few_lines(daemon, client):
    """Has nothing but docs/reference/protocol.md to go by."""
    def text(s):
        return bytes([len(s)]) + s

    with socket.socket(socket.AF_UNIX) as s, s.makefile("rb") as replies:
        def call(kind, body):
            s.sendall(struct.pack(">IBBHI", len(body), 1, kind, 0, 7) + body)
            length, _, _, status, _ = struct.unpack(">IBBHI", replies.read(12))
            return status, replies.read(length)

        s.connect(str(daemon.socket))
        admit = text(b"call") + text(b"me") + text(b"unit") + struct.pack(">IIB", 1, 0, 1)
        assert call(2, admit + text(b"a")) == (0, b"")
        assert client.link("a").connections == 1
        assert call(5, text(b"call")) == (0, b"\1")
        assert client.link("a").connections == 0


@pytest.mark.parametrize("case", REFUSED)
def test_status(client, unchanged, case):
    request, status = REFUSED[case]
    reply = client.call(request)
    assert reply.status == status
    assert reply.message


@pytest.mark.parametrize("good", WELL_FORMED, ids=lambda request: request.type.name)
def test_short_and_long_bodies_and_a_status_are_malformed(client, unchanged, good):
    bodies = [good.body[:n] for n in range(len(good.body))] + [good.body + b"\0"]
    replies = client.pipeline(Request(good.type, body) for body in bodies)
    assert {reply.status for reply in replies} == {Status.MALFORMED}
    client.socket.sendall(wire.frame(good, tag=9, status=1))
    assert client.read_frame()[:3] == (good.type, Status.MALFORMED, 9)


def test_check_reserves_nothing_and_ignores_its_id(client, unchanged):
    assert client.check("unit", "a", count=9).ok
    assert client.check("unit", "a", id="held", count=9).ok
    assert client.check("unit", "a", id="held", count=10).refusal == (Reason.BANDWIDTH, "a", 9)


def test_a_class_that_the_link_does_not_carry(start_daemon):
    config = TEN_SLOTS.replace("links:", "  other: {model: constant, rate: 1bit/s}\nlinks:")
    client = start_daemon(config.replace("b: {", "b: {classes: [unit], ")).connect()
    assert client.admit("x", "other", ["a", "b"]).status == Status.UNKNOWN_NAME
    assert list(client.link("b").classes) == ["unit"]
    assert client.admit("x", "other", "a").ok
    assert client.admit("x", "unit", "a").status == Status.CONFLICT


def test_ids_are_any_bytes(daemon, client):
    ids = ["a", "a\0", "a\0b", "\x1b[2J\n", "\udcff" * 255]
    assert all(client.admit(id, "unit", "a", owner=id).ok for id in ids)
    assert {id: held.owner for id, held in client.list().items()} == {id: id for id in ids}
    assert [client.release_owner(id) for id in ids] == [1] * len(ids)
    assert "\x1b" not in daemon.log


def test_pipelined_requests_take_effect_in_order(client):
    turn = [wire.admit("x", "unit", "a", count=10), wire.check("unit", "a"), Request(9),
            wire.release("x"), wire.renew("x"), wire.admit("", "unit", "a")]
    expected = [Status.OK, Status.REJECTED, Status.UNSUPPORTED,
                Status.OK, Status.NOT_FOUND, Status.MALFORMED]
    assert [reply.status for reply in client.pipeline(turn * 500, depth=600)] == expected * 500


def test_tags_are_repeated_whatever_they_are(client):
    tags = [2**32 - 1, 0, 5, 5]
    client.socket.sendall(b"".join(wire.frame(Request(Type.PING), tag) for tag in tags))
    assert [client.read_frame().tag for _ in tags] == tags


def test_a_frame_split_at_every_byte_delays_no_one_else(daemon, client):
    other = daemon.connect()
    for byte in wire.frame(wire.admit("x", "unit", "a"), tag=3):
        assert other.list() == {}
        client.socket.sendall(bytes([byte]))
    assert client.read_frame() == (Type.ADMIT, Status.OK, 3, b"")


@pytest.mark.parametrize("last", [Request(Type.PING), Request(Type.RELOAD)], ids=["ping", "reload"])
def test_replies_arrive_after_a_half_close(client, last):
    requests = [Request(Type.LINKS, bytes(4))] * 2000 + [last, wire.admit("x", "unit", "a")]
    client.send(*requests)
    client.socket.sendall(wire.frame(wire.release("x"))[:-1])
    client.socket.shutdown(socket.SHUT_WR)
    assert all(client.receive().ok for _ in requests)
    assert client.read_frame() is None


def test_a_client_that_leaves_without_reading_harms_no_one(daemon, client):
    for last in Request(Type.PING), Request(Type.RELOAD):
        with daemon.connect() as rude:
            rude.send(*[Request(Type.LINKS, bytes(4))] * 100, last)
    assert client.reload().outcome == wire.Outcome.APPLIED


@pytest.mark.parametrize("length, version, status", [
    (MAX_BODY + 1, 1, Status.MALFORMED), (2**32 - 1, 1, Status.MALFORMED),
    (0, 0, Status.UNSUPPORTED), (0, 2, Status.UNSUPPORTED)])
def test_a_bad_length_or_version_ends_the_connection(daemon, unchanged, length, version, status):
    bad = daemon.connect()
    bad.socket.sendall(wire.frame(Request(Type.PING), tag=1)
                       + HEADER.pack(length, version, Type.PING, 0, 2)
                       + wire.frame(wire.release("held")))
    assert bad.read_frame()[:3] == (Type.PING, Status.OK, 1)
    assert bad.read_frame()[:3] == (Type.PING, status, 2)
    assert bad.read_frame() is None


def test_a_client_that_never_reads_is_held_back(daemon, client):
    greedy = daemon.connect().socket
    greedy.settimeout(0.5)
    burst = wire.frame(Request(Type.LINKS, bytes(4))) * 4096
    with pytest.raises(TimeoutError):
        for _ in range(256):
            greedy.sendall(burst)
    assert client.admit("x", "unit", "a").ok


def test_the_daemon_outlasts_a_lack_of_descriptors(start_daemon):
    daemon = start_daemon(rlimits={"nofile": 64})
    first = daemon.connect()
    assert first.ping().ok
    crowd = [daemon.connect() for _ in range(80)]
    assert crowd[-1].read_frame().status == Status.UNAVAILABLE
    assert first.admit("x", "unit", "a").ok
    for client in crowd:
        client.close()
    wait_until(lambda: daemon.cacctl("ping").returncode == 0)
    assert daemon.connect().release("x")


def test_a_listing_longer_than_a_frame_misses_nothing_that_stays(start_daemon):
    client = start_daemon(one_link("1Gbit/s", "1kbit/s")).connect()
    ids = [f"{i:0255}" for i in range(6000)]
    assert all(reply.ok for reply in client.pipeline(wire.admit(id, "unit", "a") for id in ids))
    assert sorted(client.list(link="a")) == ids

    page = client.call(Request(Type.LIST, bytes(10))).fields()
    cursor, seen = page.number("Q"), [record.string() for record in page.records()]
    client.pipeline(wire.release(id) for id in seen)
    client.pipeline(wire.admit(f"new-{i}", "unit", "a") for i in range(20000))
    while cursor:
        page = client.call(Request(Type.LIST, struct.pack(">QH", cursor, 0))).fields()
        cursor = page.number("Q")
        seen += [record.string() for record in page.records()]
    assert set(seen) >= set(ids)


def test_many_links_and_the_longest_path(start_daemon):
    names = [f"link-{i:0250}" for i in range(4000)]
    link = {"capacity": "1Mbit/s", "buffer": "20ms", "overflow": 1e-6}
    config = {"classes": {"unit": {"model": "constant", "rate": "1Mbit/s"}},
              "links": dict.fromkeys(names, link)}
    client = start_daemon(json.dumps(config, indent=1)).connect()
    assert client.admit("x", "unit", names[-255:]).ok
    assert client.list()["x"].links == names[-255:]
    assert {name: link.connections for name, link in client.links().items()} == dict(
        zip(names, [0] * 3745 + [1] * 255))
