"""Queues and jitter as cacctl, the Python package and the metrics show them."""
import dataclasses
import pickle
import re
import struct
import sys

import pytest

from programs import CACCTL, SOURCE, run, wait_until
from scraping import Page, watched
from test_cacctl import mock_daemon
from wire import PATIENCE, Status

sys.path.insert(0, str(SOURCE / "proto/python"))
import cac  # noqa: E402

# A call takes 100 kbit/s with the overhead, so the cap holds 20.
NETWORK = """
classes:
  call: {model: constant, rate: 80kbit/s, arrivals: periodic, packet: 200B}
  film: {model: onoff, peak: 1Mbit/s, on_time: 200ms, off_time: 400ms}
links:
  wan:
    capacity: 20Mbit/s
    overhead: 50B
    mtu: 1500B
    queues:
      voice: {priority: 1, buffer: 5ms, overflow: 1e-6, classes: [call], cap: 2.05Mbit/s}
      "vid\\eeo": {priority: 2, weight: 3, buffer: 50ms, overflow: 1e-4, classes: [film]}
      rest: {priority: 2, weight: 2}
  deep: {capacity: 20Mbit/s, buffer: 30ms, overflow: 1e-6}
  strict: {capacity: 20Mbit/s, buffer: 20ms, overflow: 1e-6, jitter: 2ms}
"""
VIDEO, VIDEO_SHOWN = "vid\x1beo", r"vid\x1beo"


@pytest.fixture
def daemon(start_daemon):
    return watched(start_daemon, NETWORK)


@pytest.fixture
def cacd(daemon):
    with cac.Client(daemon.socket, timeout=PATIENCE, ca="", cert="", key="") as client:
        yield client


def cells(text, first):
    rows = (re.split(r"  +", line.strip()) for line in text.splitlines())
    return next(row for row in rows if row[0] == first)


def test_a_refusal_names_the_queue_that_would_break(daemon, cacd):
    capped = daemon.cacctl("check", "call", "wan", "--count", 21, "--json", status=1).json()
    assert (capped["queue"], capped["reason"], capped["room"]) == ("voice", "share", 20)

    cacd.admit("films", "film", "wan", count=cacd.link("wan").classes["film"].room)
    call = cacd.link("wan").classes["call"]
    assert (call.queue, call.limiting_queue, call.room_additive) == ("voice", VIDEO, None)
    with pytest.raises(cac.Rejected) as caught:
        cacd.check("call", "wan", count=20)
    refusal = pickle.loads(pickle.dumps(caught.value))
    assert (refusal.queue, refusal.room) == (VIDEO, call.room)
    text = daemon.cacctl("check", "call", "wan", "--count", 20, status=1).stdout
    assert f"link wan, queue {VIDEO_SHOWN}, has too little bandwidth left; {call.room} " in text


def test_a_refusal_for_jitter_brings_advice(daemon, cacd):
    with pytest.raises(cac.Rejected, match="set jitter to 30 ?ms and buffer to 48 ?ms") as caught:
        cacd.check("call", ["deep", "strict"])
    assert (caught.value.reason, caught.value.queue) == (cac.Reason.JITTER, "")
    found = daemon.cacctl("check", "call", "deep", "strict", "--json", status=1).json()
    assert (found["reason"], found["message"]) == ("jitter", caught.value.advice)
    text = daemon.cacctl("check", "call", "deep", "strict", status=1).stdout
    assert text.endswith(f"too little jitter; 0 would have fitted\n{caught.value.advice}\n")
    assert cells(daemon.cacctl("link", "strict").stdout, "jitter") == ["jitter", "2 ms"]


def test_every_view_has_the_same_queues(daemon, cacd):
    cacd.admit("calls", "call", "wan", count=10)
    link = daemon.cacctl("link", "wan", "--json", status=0).json()
    voice, video, rest = link["queues"]
    assert (link["mtu"], link["overhead"]) == (1500, 50)
    assert [voice[key] for key in ("buffer", "overflow", "cap", "mean", "connections", "full")] \
        == pytest.approx([12500, 1e-6, 2.05e6, 1e6, 10, 1 / 2.05], rel=1e-3)
    assert (video["priority"], video["weight"], video["cap"]) == (2, 3, None)
    assert (rest["reserved"], rest["buffer"], rest["full"]) == (False, None, None)
    assert not any("room_by_policy" in each for each in link["classes"])
    assert list(map(dataclasses.asdict, cacd.link("wan").queues.values())) == link["queues"]

    for queue in link["queues"]:
        del queue["estimated_overflow"], queue["time_scale"]
    for links in (daemon.cacctl("links", "--json").json(),
                  daemon.cacctl("top", "--json").json()["links"]):
        assert [each["queues"] for each in links if each.get("queues")] == [link["queues"]]

    texts = [daemon.cacctl(*words, status=0).stdout
             for words in (["link", "wan"], ["links"], ["top"])]
    assert cells(texts[0], "voice")[:11] == ["voice", "open", "1", "1", "5 ms", "-", "1e-06",
                                             "2.05 Mbit/s", "48.8%", "1 Mbit/s", "10"]
    assert "ADDITIVE" not in texts[0]
    for text in texts:
        assert "48.8%" in cells(text, "voice") or re.search(r"voice +\[-+ +\] +48.8%", text)
        assert VIDEO_SHOWN in text and "\x1b" not in text

    page = Page(daemon)
    assert page.all("queue_connections") == {("wan", "voice"): 10, ("wan", VIDEO_SHOWN): 0}
    assert page.all("queue_cap_bytes_per_second") == pytest.approx({("wan", "voice"): 256250})
    assert [page(f"queue_{name}", "wan", "voice") for name in (
        "full_ratio", "mean_bytes_per_second", "buffer_seconds", "overflow_target_ratio",
        "overbooked")] == pytest.approx([voice["full"], 125000, 0.005, 1e-6, 0])


def test_a_link_without_jitter_says_what_to_set(daemon, cacd):
    assert "not assured" not in daemon.cacctl("link", "deep").stdout
    assert set(Page(daemon).all("link_unmet_jitter_seconds").values()) == {0}
    cacd.admit("out", "call", ["wan", "deep"])
    cacd.admit("in", "call", ["deep", "wan"])

    assert daemon.cacctl("link", "deep").stdout.endswith(
        "this link is not assured behind other links, which bunch the traffic.\n"
        "Set jitter to 5 ms and buffer to 35 ms.\n")
    text = daemon.cacctl("link", "wan").stdout
    assert "queue voice is not assured" in text and "30 ms and buffer to 35 ms" in text
    assert cacd.link("deep").unmet_jitter == pytest.approx(0.005)
    wait_until(lambda: Page(daemon)("queue_unmet_jitter_seconds", "wan", "voice"), "a new page")
    assert Page(daemon).all("link_unmet_jitter_seconds") == pytest.approx(
        {("wan",): 0.03, ("deep",): 0.005, ("strict",): 0})


def test_a_link_record_of_the_first_release_is_read(folder):
    record = b"\1a\10additive\0" + struct.pack(">5d2Q2d", 1e7, 25000, 1e-6, 0, 0, 0, 0, 0, 0)
    body = struct.pack(">IHI", 0, 1, len(record)) + record
    with mock_daemon(folder, (Status.OK, body)) as path:
        [link] = run(CACCTL, "-s", path, "links", "--json", status=0).json()
    ours = cac.results.read_link(cac.wire.Reader(record))
    assert (link["mtu"], link["overhead"], link["jitter"], link["queues"]) == (None, 0, None, [])
    assert (ours.mtu, ours.overhead, ours.jitter, ours.queues) == (None, 0, None, {})
