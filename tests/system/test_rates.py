"""Streams at a rate of their own, and copies of one source: their room, and their simulation."""
import sys

import pytest

from programs import SOURCE, cacplan
from wire import Stream

sys.path.insert(0, str(SOURCE / "tests/validate"))

import random_sources  # noqa: E402
import scaled_rooms  # noqa: E402

CONFIG = """\
classes:
  cbr: {model: constant, rate: 1Mbit/s, scalable: {min: 1kbit/s, max: 4Mbit/s}}
  cam: {model: onoff, peak: 1Mbit/s, on_time: 100ms, off_time: 300ms,
        scalable: {min: 100kbit/s, max: 4Mbit/s}}
  big: {model: onoff, peak: 12Mbit/s, on_time: 100ms, off_time: 300ms}
  call: {model: constant, rate: 80kbit/s, arrivals: periodic, packet: 200B}
links:
  a: {capacity: 60Mbit/s, buffer: 20ms, overflow: 1e-3, policy: many-sources}
  tv: {capacity: 60Mbit/s, buffer: 20ms, overflow: 1e-3, policy: many-sources, multicast: true}
  capped: {capacity: 60Mbit/s, buffer: 20ms, overflow: 1e-3, shares: {cbr: {cap: 50%}}}
  wan:
    capacity: 10Mbit/s
    overhead: 50B
    queues: {voice: {priority: 1, buffer: 5ms, overflow: 1e-3, classes: [call]}}
"""


@pytest.fixture
def plan(folder):
    (folder / "c.yaml").write_text(CONFIG)
    return lambda words, status=0: cacplan(
        *words.split(), "-c", folder / "c.yaml", "--json", status=status)


@pytest.mark.parametrize("seed", range(21))  # each model on each kind of link
def test_a_size_has_the_room_of_the_written_class(seed, folder, start_daemon):
    case = scaled_rooms.draw(seed)
    answer, written, rate = scaled_rooms.answers(case, folder / "c.yaml")
    assert scaled_rooms.is_close(answer["room"], written["room"])
    for field in "mean", "peak":
        assert answer[field] == pytest.approx(written[field], rel=1e-6)
    assert answer["effective_bandwidth"] == pytest.approx(written["effective_bandwidth"], rel=0.03)
    for field in "by_peak_rate", "by_mean_rate":
        assert answer[field] == pytest.approx(written[field], abs=1)
    if case.copies == 1:
        client = start_daemon(folder / "c.yaml").connect()
        assert not case.others or client.admit("others", "other", ["link"], count=case.others).ok
        refused = client.reserve("x", [Stream("it", ["link"], answer["room"] + 9, rate)])
        assert refused.refusal.room == answer["room"]
        assert client.reserve("x", [Stream("it", ["link"], answer["room"], rate)]).ok


@pytest.mark.parametrize("link", ["a", "tv", "capped"])
def test_the_daemon_takes_as_many_sources_as_the_planner(plan, start_daemon, link):
    room = plan(f"capacity {link} cam --rate 123457bit/s --copies 19 --with cam=2x3").json()["room"]
    client = start_daemon(CONFIG).connect()
    assert client.reserve("held", [Stream("cam", [link], 3, 0, name) for name in "xy"]).ok
    taken = [client.reserve(str(i), [Stream("cam", [link], 19, 123457, str(i))]).ok
             for i in range(room + 1)]
    assert room > 3 and taken == [True] * room + [False]


@pytest.mark.parametrize("words, room", [
    ("a cbr --rate 60kbit/s", 1000), ("a cbr --rate 60001bit/s", 999),
    ("a cbr --rate 1200bit/s", 50000), ("a cbr --rate 3kbit/s --copies 1000", 20),
    ("tv cbr --rate 3kbit/s --copies 1000", 20000), ("capped cbr --rate 60kbit/s", 500),
    ("capped cbr --rate 30kbit/s --copies 25 --with cbr=5x2:1.5Mbit/s", 20)])
def test_a_constant_class_costs_exactly_its_rate(plan, words, room):
    assert plan(f"capacity {words}").json()["room"] == room


def test_the_overflow_when_full_is_that_of_the_size(plan):
    sized = plan("capacity a cam --rate 1Mbit/s --copies 3").json()
    written = plan("capacity a big").json()
    assert (sized["rate"], sized["copies"], written["rate"]) == (1e6, 3, None)
    assert sized["room_by_policy"] == written["room_by_policy"]
    assert sized["when_full"] == pytest.approx(written["when_full"], rel=0.1)


@pytest.mark.parametrize("words", [
    "a cam=10x3:1Mbit/s", "a cam=10 --copies 3 --rate 1Mbit/s", "a cam=10x12",
    "tv cam=10x50:3Mbit/s", "cam=10x6:500kbit/s@a"])
def test_simulated_copies_burst_together(plan, words):
    exact = plan("queue a big=10").json()
    events = 3_000_000 if "@" in words else 400_000  # on a path a fluid goes in grains
    answer = plan(f"simulate {words} --events {events} --precision 0").json()
    answer = answer["queues"][0] if "@" in words else answer
    assert exact["exact"] and answer["load"] == pytest.approx(0.5)
    assert 1e-3 < answer["interval"][0] < exact["overflow"] < answer["interval"][1]


def test_each_copy_has_its_own_packets_and_overhead(plan):
    """Twenty packets of 0.2 ms arrive together, and so wait 9.5 packets' time on average."""
    queue, = plan("simulate wan call=1x20 --events 100000").json()["queues"]
    assert queue["load"] == pytest.approx(0.2)
    assert queue["mean_wait"] == pytest.approx(9.5 * 0.2e-3, rel=0.01)


def test_the_solvers_take_sizes(plan):
    assert (plan("queue a cam=10x3:1Mbit/s").json()["overflow"]
            == pytest.approx(plan("queue a big=10").json()["overflow"]))


@pytest.mark.parametrize("words, message", [
    ("capacity a cam --rate 5Mbit/s", "outside 100 kbit/s to 4 Mbit/s"),
    ("capacity a big --rate 1Mbit/s", "not scalable"),
    ("capacity a cam --rate 0.2bit/s", "--rate: "),
    ("capacity a cam --copies 0", "--copies: "),
    ("simulate a cam=1x", "cam=1x: "),
    ("simulate cam=1:9kbit/s@a", "outside 100 kbit/s to 4 Mbit/s"),
    ("simulate cam=1x2@a,tv", "must all be multicast"),
    ("match a cam=10x2", "no rate and no copies")])
def test_bad_sizes_are_refused(plan, words, message):
    result = plan(words, status=2)
    assert message in result.stdout + result.stderr


def test_a_link_filled_with_sources_keeps_its_promise_only_if_they_are_named():
    assert random_sources.trial(1, events=300_000).ratio <= 1
    assert random_sources.trial(1, named=False, events=300_000, runs=1).above_target
