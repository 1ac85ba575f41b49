"""The daemon on links with queues: rooms against the rule worked out anew, and life with them."""
import copy
import json
import math
import random
import re

import numpy as np
import pytest

import wire
from programs import cacplan, wait_until
from wire import Outcome, Reason

MTU = 8 * 1514
UNITS = {name: {"model": "constant", "rate": "1Mbit/s"} for name in ("top", "low")}


def network(classes, queues, **link):
    return {"classes": copy.deepcopy(classes),
            "links": {"wan": {"capacity": "20Mbit/s", "queues": queues, **link}}}


def promise(priority, buffer, *classes, overflow=1e-4, **more):
    return {"priority": priority, "buffer": buffer, "overflow": overflow, "classes": classes,
            **more}


def two_levels(**link):
    """Below `top`, the class `low` has half of what is left, and the rest is always full."""
    return network(UNITS, {"first": promise(1, "5ms", "top"), "second": promise(2, "500ms", "low"),
                           "rest": {"priority": 2}}, **link)


@pytest.fixture
def serve(start_daemon):
    return lambda config: start_daemon(json.dumps(config)).connect()


def refusal(reply):
    """The reason, the room and the queue."""
    body = wire.Reader(reply.body)
    body.number("B"), body.string(), body.number("I")
    return reply.refusal.reason, reply.refusal.room, body.string()


def rooms(client):
    return {name: found.room for name, found in client.link("wan").classes.items()}


class OnOff:
    """A source in bit/s, seconds and bits. A packet of 0 is a fluid, and any other is Poisson."""

    def __init__(self, peak, on, off, packet):
        self.peak, self.on, self.off, self.packet = peak, on, off, packet

    def model(self):
        packets = {"arrivals": "poisson", "packet": f"{self.packet}bit"} if self.packet else {}
        return {"model": "onoff", "peak": f"{self.peak}bit/s", "on_time": f"{self.on}s",
                "off_time": f"{self.off}s", **packets}

    def cumulant(self, s, t, overhead):
        """ln π exp((Q + zR) t) 1, by the two eigenvalues of Q + zR."""
        if self.packet:
            z = np.expm1(np.minimum(s * (self.packet + overhead), 50)) / self.packet
        else:
            z = s * (1 + overhead / MTU)
        up, down, r = 1 / self.off, 1 / self.on, z * self.peak
        trace = r - up - down
        gap = np.sqrt(trace**2 + 4 * up * r)
        top = np.where(trace > 0, (trace + gap) / 2, 2 * up * r / (gap + abs(trace)))
        weight = (r * up / (up + down) - top + gap) / gap
        return top * t + np.log(weight + (1 - weight) * np.exp(-gap * t))


def room_by_the_rule(capacity, overhead, queues, held, asking, allowance):
    """A queue is (priority, weight, wait, overflow, source), and its source None if always full."""
    least = math.inf
    for index, (priority, weight, wait, overflow, source) in enumerate(queues):
        if source is None or (index != asking and queues[asking][0] >= priority):
            continue
        peers = [queue[1] for queue in queues if queue[0] == priority]
        part = weight / sum(peers)
        in_the_way = len(peers) - 1 + any(queue[0] > priority for queue in queues)
        lost = (MTU + overhead) * (part * in_the_way + 1 - part)
        t = np.geomspace(1e-5, 1e3, 300)[:, None]
        s = np.geomspace(1e-4, 1e3, 600)[None, :] / (capacity * wait)
        charges = {other: queue[4].cumulant(part * s, t + wait, overhead)
                   for other, queue in enumerate(queues) if queue[0] < priority}
        charges[index] = source.cumulant(s, t, overhead)
        left = s * (part * capacity * (t + wait) - lost) + math.log(overflow)
        if allowance:  # the most that the manual grants
            left = left + (0.25 * s * (source.packet + overhead) if source.packet
                           else math.log(1 - 3 * math.log(overflow)) / 2)
        left = left - sum(held[other] * charge for other, charge in charges.items())
        least = min(least, (left / charges[asking]).max(axis=1).min())
    return least


@pytest.mark.parametrize("seed", range(12))
def test_rooms_follow_the_rule(serve, seed):
    draw = random.Random(seed)
    capacity, overhead = draw.choice([20e6, 50e6, 155e6]), draw.choice([0, 8 * 58])
    queues = [(level, draw.randint(1, 4), draw.choice([0.01, 0.03, 0.1]), draw.choice([1e-3, 1e-6]),
               OnOff(capacity / draw.choice([100, 200, 400]), draw.choice([0.02, 0.3]),
                     draw.choice([0.1, 0.6]), seed % 2 * draw.choice([1600, 9600])))
              for level in range(1, draw.randint(2, 3) + 1)]
    names = [f"c{i}" for i in range(len(queues))]
    written = {name: promise(level, f"{wait}s", name, overflow=overflow, weight=weight)
               for name, (level, weight, wait, overflow, _) in zip(names, queues)}
    if seed % 3:
        queues.append((len(queues), 1, None, None, None))
        written["rest"] = {"priority": queues[-1][0]}
    client = serve(network({name: queue[4].model() for name, queue in zip(names, queues)}, written,
                           capacity=f"{capacity}bit/s", overhead=f"{overhead}bit"))
    held = [0] * len(names)
    for filling, name in reversed(list(enumerate(names))):
        for asking, room in enumerate(rooms(client).values()):
            low, high = (room_by_the_rule(capacity, overhead, queues, held, asking, allowance)
                         for allowance in (False, True))
            assert 0.95 * low - 1 <= room <= 1.002 * high, (asking, held)
        held[filling] = rooms(client)[name] // 3
        assert client.admit(name, name, "wan", count=held[filling]).ok


def test_a_queue_gets_what_its_peers_do_not_use_only_if_they_are_reserved(serve):
    queues = {"one": promise(1, "500ms", "top", weight=1),
              "two": promise(1, "500ms", "low", weight=3)}
    beside_full = serve(network(UNITS, {**queues, "two": {"weight": 3}}))
    assert rooms(beside_full) == {"top": 5}
    client = serve(network(UNITS, queues))
    assert client.admit("x", "low", "wan", count=4).ok
    assert rooms(client)["top"] in (15, 16)


MODELS = {
    "constant": {"model": "constant", "rate": "200kbit/s"},
    "periodic": {"model": "onoff", "peak": "200kbit/s", "on_time": "352ms", "off_time": "650ms",
                 "arrivals": "periodic", "packet": "214B"},
    "sizes": {"model": "constant", "rate": "200kbit/s", "arrivals": "poisson",
              "packet": {"64B": 7, "576B": 4, "1500B": 1}},
    "moments": {"model": "onoff", "peak": "400kbit/s", "off_time": "600ms",
                "on_time": {"mean": "400ms", "m2": 4.5, "m3": 41}},
    "markov": {"model": "markov", "rates": ["60kbit/s", "120kbit/s", "500kbit/s"],
               "transitions": [[0, 1, 0], [0, 0, 2], [3, 0, 0]]},
    "bernoulli": {"model": "bernoulli", "slot": "10ms", "packet": "400B", "batch": {1: 3, 4: 1},
                  "probabilities": [0.05, 0.8], "transitions": [[0.99, 0.01], [0.02, 0.98]]},
    "bucket": {"model": "bucket", "peak": "1Mbit/s", "rate": "100kbit/s", "bucket": "5kB"},
}
MODELS["sum"] = {"model": "sum", "parts": [MODELS["periodic"], {**MODELS["markov"], "count": 2}]}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_charged_in_its_queue_and_below_it(serve, model):
    config = two_levels()
    config["classes"] = {"top": MODELS[model], "low": MODELS[model]}
    config["links"]["fifo"] = {"capacity": "20Mbit/s", "buffer": "5ms", "overflow": 1e-4,
                               "policy": "many-sources"}
    config["links"]["half"] = {**config["links"]["fifo"], "capacity": "10Mbit/s", "buffer": "500ms"}
    client = serve(config)
    empty = rooms(client)
    # But for the packets in their way, the two queues are these plain links while alone.
    for name, twin in ("top", "fifo"), ("low", "half"):
        alone = client.link(twin).classes[name].room
        assert 0.9 * alone <= empty[name] <= alone
    assert client.admit("above", "top", "wan", count=empty["top"] // 2).ok
    left = rooms(client)["low"]
    mean = client.link("wan").classes["low"].mean
    assert empty["low"] / 3 < left < empty["low"]
    assert (empty["top"] // 2 + 2 * left) * mean <= 20e6
    assert client.admit("below", "low", "wan", count=left).ok
    assert refusal(client.admit("more", "low", "wan"))[1:] == (0, "second")
    assert refusal(client.admit("more", "top", "wan", count=3))[2] == "second"
    assert client.release("above") and client.release("below") and rooms(client) == empty


def test_an_admission_above_is_refused_for_the_queue_below(serve):
    client = serve(two_levels())
    assert refusal(client.check("top", "wan", count=99))[1] == 19
    assert client.admit("low", "low", "wan", count=6).ok
    # 6 are half of 12, which leaves 8.
    assert refusal(client.admit("top", "top", "wan", count=9)) == (Reason.BANDWIDTH, 8, "second")
    assert client.release("low") and client.admit("top", "top", "wan", count=9).ok


@pytest.mark.parametrize("cap", ["25%", "5Mbit/s"])
def test_a_cap_bounds_the_classes_of_a_queue_together(serve, cap):
    client = serve(network(UNITS, {"both": promise(1, "20ms", "top", "low", cap=cap)}))
    assert client.admit("x", "top", "wan", count=3).ok
    assert refusal(client.admit("y", "low", "wan", count=3)) == (Reason.SHARE, 2, "both")
    assert client.admit("y", "low", "wan", count=2).ok
    assert rooms(client) == {"top": 0, "low": 0} and not client.link("wan").overbooked


@pytest.mark.parametrize("policy", ["additive", "many-sources"])
def test_overhead_is_the_same_as_longer_packets(serve, policy):
    def classes(extra):
        packets, fluid = 1 + extra / 200, 1 + extra / 1000
        return {kind: {"model": "onoff", "peak": f"{100 * factor}kbit/s", "on_time": "1s",
                       "off_time": "1s", "arrivals": kind, "packet": f"{200 + extra}B"}
                for kind, factor in [("periodic", packets), ("poisson", packets), ("fluid", fluid)]}

    link = {"capacity": "20Mbit/s", "buffer": "20ms", "overflow": 1e-4, "policy": policy}
    tunnel = serve({"classes": classes(0),
                    "links": {"wan": {**link, "overhead": "50B", "mtu": "1000B"}}})
    assert rooms(tunnel) == rooms(serve({"classes": classes(50), "links": {"wan": link}}))
    assert tunnel.link("wan").classes["poisson"].peak == pytest.approx(125e3)


def test_a_longer_packet_below_takes_room_from_the_queue_above(serve):
    def room(mtu):
        return rooms(serve(network({"top": MODELS["sizes"]},
                                   {"first": promise(1, "5ms", "top"), "rest": {"priority": 2}},
                                   mtu=mtu)))["top"]

    assert room("9000B") < room("1500B") / 2


def test_shares_and_background_count_across_queues(serve):
    client = serve(two_levels(background="low", shares={"low": {"keep": 3, "cap": 5}}))
    assert rooms(client) == {"top": 12, "low": 5}
    assert refusal(client.admit("x", "top", "wan", count=13))[:2] == (Reason.SHARE, 12)
    assert client.admit("x", "top", "wan", count=12).ok
    assert client.admit("y", "low", "wan", count=3).ok
    assert rooms(client) == {"top": 0, "low": 0}


def test_a_fit_above_makes_room_below_and_outlasts_a_crash(start_stored):
    config = two_levels(overhead="151.4B")
    config["classes"]["top"]["refit"] = {"every": "20ms", "floor": 0}
    daemon = start_stored(json.dumps(config))
    client = daemon.connect()
    assert client.admit("x", "top", "wan", count=10).ok
    assert rooms(client)["low"] == 4  # half of 20 − 11, at 1.1 each
    draw = random.Random(1)
    frames = [draw.randint(900, 1100) for _ in range(5000)]  # a fifth of what was declared
    assert client.call(wire.samples("wan", "top", 40_000, 44_000_000_000, frames, 1)).ok
    wait_until(lambda: client.link("wan").classes["top"].source != "declared", "a fit")
    assert rooms(client)["low"] in (7, 8)
    assert client.admit("y", "low", "wan", count=7).ok
    client = daemon.crash()
    wait_until(lambda: client.link("wan").classes["top"].source != "declared", "the stored fit")
    assert client.link("wan").connections == 17 and not client.link("wan").overbooked


def test_reloads_give_a_link_queues_and_move_a_class_with_reservations_held(start_stored):
    plain = {"classes": UNITS,
             "links": {"wan": {"capacity": "20Mbit/s", "buffer": "20ms", "overflow": 1e-4}}}
    daemon = start_stored(json.dumps(plain))
    client = daemon.connect()
    assert client.admit("x", "top", "wan", count=12).ok and client.admit("y", "low", "wan").ok
    assert daemon.reload(json.dumps(two_levels())).outcome == Outcome.APPLIED
    assert rooms(client) == {"top": 6, "low": 3}

    moved = network(UNITS, {"first": promise(1, "5ms", "low"), "second": promise(2, "500ms", "top"),
                            "rest": {"priority": 2}})
    outcome, report = daemon.reload(json.dumps(moved))
    assert outcome == Outcome.APPLIED and "class top moves from queue first to second" in report
    for connect in daemon.connect, daemon.crash:
        client = connect()
        assert client.link("wan").overbooked and set(client.list()) == {"x", "y"}
        assert refusal(client.admit("z", "low", "wan"))[1:] == (0, "second")
    assert daemon.reload(json.dumps(plain)).outcome == Outcome.APPLIED
    assert rooms(client) == {"top": 7, "low": 7}


def test_modify_moves_a_reservation_between_queues(serve):
    client = serve(two_levels())
    assert client.admit("x", "top", "wan", count=14).ok
    assert refusal(client.modify("x", "low", "wan", count=14))[1:] == (10, "second")
    assert rooms(client)["low"] == 3
    assert client.modify("x", "low", "wan", count=8).ok
    assert rooms(client) == {"top": 4, "low": 2}


FILE = """\
classes:
  a: {model: constant, rate: 1Mbit/s, arrivals: periodic, packet: 200B}
  b: {model: constant, rate: 1Mbit/s}
links:
  wan:
    capacity: 20Mbit/s
    queues:
      rest: {priority: 3}
      one: {priority: 1, buffer: 5ms, overflow: 1e-6, classes: [a], dscp: [ef]}
      two: {priority: 2, buffer: 50ms, overflow: 1e-4, classes: [b]}
"""


@pytest.mark.parametrize("old, new, line, key, cause", [
    ("priority: 3", "priority: 1", 8, "queues.rest", "always full, and queue 'two' below"),
    ("[b]", "[b, a]", 10, "queues.two.classes", "class 'a' is in queue 'one' too"),
    ("buffer: 5ms", "buffer: 500us", 9, "queues.one.buffer", "too short: one packet of 1.514 kB"),
    ("buffer: 5ms", "buffer: 5ms, jitter: 4.5ms", 9, "queues.one.buffer", "jitter is set aside"),
    ("buffer: 5ms", "buffer: 5ms, jitter: 5ms", 9, "queues.one.jitter", "leaves nothing"),
    ("    queues:", "    jitter: 6ms\n    queues:", 7, "jitter", "leaves nothing"),
    ("buffer: 5ms", "buffer: 5ms, jitter: 1kB", 9, "queues.one.jitter", "write a time"),
    ("    queues:", "    buffer: 6ms\n    queues:", 7, "buffer", "give it to each queue"),
    ("    queues:", "    policy: additive\n    queues:", 7, "policy", "goes by many-sources"),
    ("    queues:", "    mtu: 100B\n    queues:", 10, "queues.one.classes", "raise mtu"),
    ("    queues:", "    overhead: 1ms\n    queues:", 7, "overhead", "this is a time"),
    ("priority: 3", "priority: 3, cap: 5%", 8, "queues.rest.cap", "promises nothing"),
    ("priority: 3", "priority: 0", 8, "queues.rest.priority", "1 to 255"),
    ("priority: 3", "priority: 3, weight: 0", 8, "queues.rest.weight", "out of range"),
    ("[b]", "[b], cap: 7", 10, "queues.two.cap", "a rate or a percentage"),
    ("[b]", "[b], dscp: [46]", 10, "queues.two.dscp", "selects queue 'one' too"),
    ("[ef]", "[af55]", 9, "queues.one.dscp", "is no DSCP"),
])
def test_a_bad_file_is_refused_with_the_place_and_the_cause(new_daemon, old, new, line, key, cause):
    daemon = new_daemon(FILE.replace(old, new))
    message = daemon.check(status=2).stderr
    assert f"cacd.yaml:{line}:" in message and f" links.wan.{key}" in message and cause in message


def plan(config, *args, status=0):
    return cacplan("-c", "/dev/stdin", *args, input=json.dumps(config), status=status)


@pytest.mark.parametrize("link, queue", [({"overhead": "300B"}, {}), ({"jitter": "1ms"}, {}),
                                         ({}, {"priority": 1})])
def test_a_pade_order_is_checked_as_the_queue_will_use_it(link, queue):
    def config(buffer):
        bursts = {"model": "constant", "rate": "20kbit/s", "arrivals": "poisson", "packet": "1000B",
                  "pade": [2, 1]}
        return network({"c": bursts}, {"only": promise(1, buffer, "c", overflow=1e-6),
                                       "rest": {"priority": 2, **queue}}, **link)

    message = plan(config("6.5kB"), "capacity", "wan", "c", status=2).stderr
    buffer = re.search("past its pole .* a buffer of at least (.*)", message)[1]
    assert plan(config(buffer), "capacity", "wan", "c", "--json").json()["effective_bandwidth"]


def office():
    return network({"call": MODELS["periodic"], "cam": MODELS["markov"]}, {
        "voice": promise(1, "5ms", "call", cap="30%", jitter="1ms"),
        "video": promise(2, "100kB", "cam", weight=3, jitter="2ms"),
        "rest": {"priority": 2}}, overhead="58B")


@pytest.mark.parametrize("cams, limit, queue", [(1, "share", "voice"), (50, "bandwidth", "video")])
def test_the_planner_gives_the_daemons_room_and_names_the_queue(serve, cams, limit, queue):
    client = serve(office())
    assert client.admit("x", "cam", "wan", count=cams).ok
    question = "capacity", "wan", "call", "--with", f"cam={cams}"
    answer = plan(office(), *question, "--json").json()
    assert (answer["room"], answer["limiting_queue"]) == refusal(
        client.check("call", "wan", count=9999))[1:]
    assert answer["queue"] == "voice"
    assert (answer["limited_by"], answer["limiting_queue"]) == (limit, queue)
    assert answer["peak"] == pytest.approx(200e3 * 272 / 214)
    assert answer["room_by_policy"]["additive"] is None and answer["buffer"] is None
    assert all(each["when_full"]["estimated_overflow"] <= 1e-4 for each in answer["queues"])
    text = plan(office(), *question).stdout
    assert f"of queue {queue}." in text and "additive" not in text and "shares" not in text


def test_rates_are_added_up_in_the_same_queues():
    answer = plan(two_levels(overhead="151.4B"), "capacity", "wan", "low", "--with", "top=10",
                  "--json").json()
    assert answer["by_peak_rate"] == answer["by_mean_rate"] == 4


def test_a_plot_leaves_out_the_additive_rule(folder):
    plan(office(), "capacity", "wan", "call", "--plot", folder / "x.svg")
    picture = (folder / "x.svg").read_text()
    assert "many-sources" in picture and "additive" not in picture


@pytest.mark.parametrize("args, message", [
    (["capacity", "wan", "call", "--policy", "additive"], "goes by many-sources"),
    (["size", "wan", "call=1", "--policy", "additive"], "goes by many-sources"),
    (["match", "wan", "call=10"], "name a plain link"),
])
def test_the_planner_refuses_what_needs_one_fifo(args, message):
    assert message in plan(office(), *args, status=2).stderr


def admits(config, **counts):
    """By `cacplan capacity`, since that knows the caps."""
    (name, count), *others = counts.items()
    held = [f"--with={other}={n}" for other, n in others]
    return plan(config, "capacity", "wan", name, *held, "--json").json()["room"] >= count


@pytest.mark.parametrize("cap, calls, limiting", [("30%", 5, "video"), ("30%", 150, "voice"),
                                                  ("9Mbit/s", 40, "video")])
@pytest.mark.long
def test_the_least_sizes_do_when_written_in_the_file(cap, calls, limiting):
    def changed(capacity="20Mbit/s", **buffers):
        config = office()
        link = config["links"]["wan"]
        link["capacity"], link["queues"]["voice"]["cap"] = capacity, cap
        for name, buffer in buffers.items():
            link["queues"][name]["buffer"] = buffer
        return config

    answer = plan(changed(), "size", "wan", f"call={calls}", "cam=30", "--json").json()
    assert answer["limiting_queue"] == limiting
    for factor in 1, 0.99:
        config = changed(f"{answer['capacity'] * factor}bit/s")
        assert admits(config, call=calls, cam=30) == (factor == 1)
    if limiting == "video":
        for factor in 1, 0.95:
            config = changed(video=f"{answer['queues'][1]['buffer'] * factor}B")
            assert (factor == 1) == (
                cacplan("capacity", "-c", "/dev/stdin", "wan", "cam", f"--with=call={calls}",
                        "--json", input=json.dumps(config)).json().get("room", 0) >= 30)


def test_no_capacity_will_do_beyond_a_cap_that_is_a_rate():
    config = network(UNITS, {"only": promise(1, "5ms", "top", cap="5Mbit/s")})
    answer = plan(config, "size", "wan", "top=6", "--json").json()
    assert (answer["capacity"], answer["limiting_queue"]) == (None, "only")


@pytest.mark.parametrize("buffer", ["30ms", "75kB"])
def test_size_keeps_a_jitter_as_a_time(buffer):
    def link(capacity, **more):
        return {"classes": {"cam": MODELS["markov"]}, "links": {"wan": {
            "capacity": capacity, "buffer": buffer, "jitter": "10ms", "overflow": 1e-4, **more}}}

    answer = plan(link("20Mbit/s"), "size", "wan", "cam=20", "--json").json()
    assert admits(link(f"{answer['capacity']}bit/s"), cam=20)
    assert not admits(link(f"{answer['capacity'] * 0.999}bit/s"), cam=20)
    assert 25_000 < answer["buffer"] < 25_010  # the peaks fit, so only the jitter needs a buffer


def test_every_plan_counts_the_overhead_once(folder):
    def config(extra, **more):
        call = {"model": "onoff", "peak": f"{200 + extra}kbit/s", "on_time": "1s", "off_time": "1s",
                "arrivals": "poisson", "packet": f"{200 + extra}B"}
        return {"classes": {"call": call}, "links": {
            "wan": {"capacity": "2Mbit/s", "buffer": "20ms", "overflow": 1e-3, **more}}}

    tunnel = config(0, overhead="50B", mtu="500B")
    for question, fields in [
            (["capacity", "wan", "call"], ["room", "by_peak_rate", "by_mean_rate", "mean"]),
            (["size", "wan", "call=9"], ["capacity", "peak"]),
            (["queue", "wan", "call=9"], ["overflow", "load"]),
            (["match", "wan", "call=9"], ["mean", "effective_bandwidth"]),
            (["simulate", "wan", "call=9", "--events=1000"], ["load"])]:
        got, wanted = (plan(each, *question, "--json").json() for each in (tunnel, config(50)))
        for field in fields:
            assert got[field] == pytest.approx(wanted[field]), (question, field)
    match, = plan(tunnel, "match", "wan", "call=9", "--json").json()["matches"]
    assert match["mean"] == pytest.approx(9 * 125e3)
    (folder / "trace").write_text("5000\n" * 100)  # 1 Mbit/s in frames of 40 ms
    replay = plan(tunnel, "simulate", "wan", "--replay", folder / "trace", "--frame=40ms",
                  "--events=1000", "--json").json()
    assert replay["load"] == pytest.approx(0.55)
