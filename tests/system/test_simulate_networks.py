"""cacplan simulate and queue on links with queues and on paths, against closed forms."""
import json
import sys

import pytest

from programs import SOURCE, cacplan

sys.path.insert(0, str(SOURCE / "tests/validate"))

from exact_queues import md1_tail  # noqa: E402

MS = 1e-3  # what a packet of 1000 bits takes on these links


def poisson(load, packet=1000):
    return {"model": "constant", "rate": f"{load}Mbit/s", "arrivals": "poisson",
            "packet": f"{packet}bit"}


def queue(priority, cls, buffer="10ms", weight=1):
    return {"priority": priority, "weight": weight, "buffer": buffer, "overflow": 1e-3,
            "classes": [cls]}


def queued(**queues):
    return {"capacity": "1Mbit/s", "mtu": "1000bit", "queues": queues}


def plain(buffer="5ms", capacity="1Mbit/s", **keys):
    return {"capacity": capacity, "buffer": buffer, "overflow": 1e-3, **keys}


@pytest.fixture
def plan(folder):
    def ask(classes, links, *words, command="simulate", status=0):
        (folder / "net.yaml").write_text(json.dumps({"classes": classes, "links": links}))
        return cacplan(command, "-c", folder / "net.yaml", *words, status=status)
    return ask


@pytest.fixture
def simulate(plan):
    return lambda classes, links, *words, events=600_000: plan(
        classes, links, *words, "--json", "--events", events, "--precision", 0).json()


def figures(found, name):
    return [entry[name] for entry in found["queues"]]


def test_mean_waits_of_three_priorities_are_cobhams(simulate):
    loads, sizes = [0.2, 0.3, 0.2], [250, 1000, 500]
    found = simulate({name: poisson(*pair) for name, pair in zip("abc", zip(loads, sizes))},
                     {"l": queued(c=queue(3, "c"), b=queue(2, "b"), a=queue(1, "a"))},
                     "l", "a=1", "b=1", "c=1")
    residual = sum(load * size / 1e6 for load, size in zip(loads, sizes)) / 2
    assert figures(found, "mean_wait") == pytest.approx(
        [residual / (1 - sum(loads[:i])) / (1 - sum(loads[:i + 1])) for i in (2, 1, 0)], rel=0.04)
    assert figures(found, "load") == pytest.approx(loads[::-1])


def test_a_full_queue_below_adds_a_uniform_part_of_one_packet(simulate):
    """The decomposition of a queue with vacations."""
    found = simulate({"a": poisson(0.7)}, {"l": queued(a=queue(1, "a", "4ms"), b={"priority": 2})},
                     "l", "a=1")["queues"][0]
    assert found["mean_wait"] == pytest.approx((0.7 / 0.6 + 0.5) * MS, rel=0.03)
    tail = sum(md1_tail(0.7, 3.025 + i / 20) for i in range(20)) / 20
    assert found["overflow"] == pytest.approx(tail, rel=0.06)


def test_a_weight_beside_a_full_queue_is_a_link_of_that_share(simulate):
    """Within a packet: at a quarter of the link one takes 4 ms."""
    link = queued(a=queue(1, "a", "40ms"), b={"priority": 1, "weight": 3})
    found = simulate({"a": poisson(0.21)}, {"l": link}, "l", "a=1")["queues"][0]
    assert found["mean_wait"] == pytest.approx(4 * MS * 0.84 / 0.32, abs=MS)
    assert md1_tail(0.84, 10.5) < found["overflow"] < md1_tail(0.84, 9.5)


def test_overloaded_queues_share_by_weight_what_a_modest_one_leaves(simulate):
    link = queued(a=queue(1, "a", "50ms", 1), b=queue(1, "b", "50ms", 3),
                  c=queue(1, "c", "50ms", 4))
    found = simulate({"a": poisson(0.8), "b": poisson(0.8), "c": poisson(0.2)}, {"l": link},
                     "l", "a=1", "b=1", "c=1")
    assert figures(found, "loss") == pytest.approx([0.75, 0.25, 0], abs=0.015)
    assert figures(found, "stable") == [False, False, True]
    assert figures(found, "verdict")[:2] == ["above", "above"]


ONOFF = {"model": "onoff", "peak": "300kbit/s", "on_time": "10ms", "off_time": "20ms"}
KINDS = {
    "fluid": ONOFF,
    "periodic": {**ONOFF, "arrivals": "periodic", "packet": "500bit"},
    "poisson": {**ONOFF, "arrivals": "poisson", "packet": [{"size": "200bit", "share": 1},
                                                           {"size": "900bit", "share": 1}]},
    "bucket": {"model": "bucket", "peak": "1Mbit/s", "rate": "100kbit/s", "bucket": "2500bit"},
    "batches": {"model": "bernoulli", "slot": "3ms", "packet": "400bit", "probabilities": [0.3],
                "transitions": [[1]],
                "batch": [{"packets": 1, "share": 1}, {"packets": 4, "share": 1}]},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_of_one_link_agrees_with_the_plain_simulator(simulate, kind):
    setting = {"a": KINDS[kind]}, {"l": plain("4ms", overhead="50bit", mtu="1000bit")}
    expected = simulate(*setting, "l", "a=7", events=1_000_000)
    found = simulate(*setting, "a=7@l", events=2_000_000)
    for name in "overflow", "loss", "mean_wait":
        assert expected[name] > 0
        assert found["queues"][0][name] == pytest.approx(expected[name], rel=0.15)
    assert found["queues"][0]["load"] == pytest.approx(expected["load"])
    assert found["paths"][0]["overflow"] == found["queues"][0]["overflow"]


def test_a_slower_second_link_makes_the_whole_wait_that_of_md1(simulate):
    """Friedman's reduction: with equal packets in tandem, only the slowest link matters."""
    found = simulate({"a": poisson(0.8)}, {"fast": plain("60ms", "1.25Mbit/s"), "l": plain("60ms")},
                     "a=1@fast,l", events=2_000_000)
    assert found["paths"][0]["mean_wait"] == pytest.approx(2 * MS, rel=0.04)
    assert figures(found, "mean_wait")[0] == pytest.approx(0.8 * MS * 0.64 / 0.72, rel=0.03)
    assert found["paths"][0]["wait"] == pytest.approx(0.12)


def test_a_paths_overflow_is_measured_against_the_sum_of_its_buffers(simulate):
    """The first link is too fast to add a wait, or to change the traffic."""
    found = simulate({"a": poisson(0.8)}, {"fast": plain("2ms", "1Gbit/s"), "l": plain("3ms")},
                     "a=1@fast,l", events=2_000_000)
    assert figures(found, "overflow")[1] == pytest.approx(md1_tail(0.8, 3), rel=0.05)
    assert found["paths"][0]["overflow"] == pytest.approx(md1_tail(0.8, 5), rel=0.08)
    assert found["paths"][0]["loss"] == pytest.approx(figures(found, "loss")[1], rel=0.01)


def test_a_later_link_gets_only_what_the_first_lets_out(simulate):
    found = simulate({"a": poisson(2)}, {"l": plain("20ms"), "m": plain(capacity="1.5Mbit/s")},
                     "a=1@l,m")
    assert figures(found, "loss") == pytest.approx([0.5, 0], abs=0.01)
    assert figures(found, "overflow") == [1, 0]
    assert found["paths"][0]["verdict"] == "above"


def test_each_link_adds_its_own_overhead_and_background(simulate):
    links = {"l": plain("50ms", overhead="500bit"), "m": plain("50ms", background="a")}
    found = simulate({"a": poisson(0.4)}, links, "a=1@l,m")
    assert figures(found, "load") == pytest.approx([0.6, 0.8])
    assert figures(found, "mean_wait")[0] == pytest.approx(1.5 * MS * 0.6 / 0.8, rel=0.04)


def test_overhead_counts_on_a_plain_link(plan, simulate, folder):
    setting = {"a": poisson(0.4)}, {"l": plain("6ms", overhead="1000bit", mtu="4000bit")}
    solved = plan(*setting, "l", "a=1", "--json", command="queue").json()
    assert solved["overflow"] == pytest.approx(md1_tail(0.8, 3), rel=1e-3)
    assert simulate(*setting, "l", "a=1")["overflow"] == pytest.approx(solved["overflow"], rel=0.05)
    (folder / "trace").write_text("2000\n3000\n" * 500)
    replayed = simulate(*setting, "l", "--replay", folder / "trace", "--frame", "40ms")
    assert replayed["load"] == pytest.approx(0.5 * 1.25)


def test_a_seed_gives_one_answer_on_any_number_of_threads(simulate):
    setting = {"a": poisson(0.3), "b": ONOFF}, {"l": plain(), "m": plain()}, "a=2@l,m", "b=2@m,l"
    one, three, other = (simulate(*setting, "--threads", threads, "--seed", seed, events=200_000)
                         for threads, seed in [(1, 5), (3, 5), (3, 6)])
    assert one == three and one["queues"] != other["queues"]


def test_queue_names_its_method_and_gives_each_queues_figures(plan):
    setting = ({"a": poisson(0.3), "b": poisson(0.4)},
               {"l": queued(a=queue(1, "a", "3ms"), b=queue(2, "b"))}, "l", "a=1", "b=1")
    found = plan(*setting, "--events", 300_000, "--json", command="queue").json()
    assert found["method"] == "simulation" and figures(found, "name") == ["a", "b"]
    assert figures(found, "mean_wait") == pytest.approx([0.5 * MS, 0.5 * MS / 0.3], rel=0.06)
    assert min(figures(found, "overflow") + figures(found, "loss")) > 0
    assert "simulation" in plan(*setting, "--events", 1000, command="queue").stdout
    assert "without queues" in plan(*setting, "--csv", "-", command="queue", status=2).stderr


def test_names_may_hold_the_characters_of_a_path(simulate):
    found = simulate({"x=1@y": poisson(0.1)}, {"a,b": plain(), "c\\@=": plain()},
                     "x=1@y=3@a\\,b,c\\\\@=", events=1000)["paths"][0]
    assert (found["class"], found["connections"], found["links"]) == ("x=1@y", 3, ["a,b", "c\\@="])


def test_links_without_traffic_never_overflow(simulate):
    found = simulate({"a": ONOFF}, {"l": queued(a=queue(1, "a"), b={"priority": 1}), "m": plain()},
                     "a=0@l,m", events=10_000)
    assert figures(found, "overflow") == [0, 0]


@pytest.mark.parametrize("words, message", [
    (["z=1@l"], "no class 'z'"),
    (["a=1@l,z"], "no link 'z'"),
    (["a=1@l,"], "no link ''"),
    (["a=1@l,l"], "named twice"),
    (["a=1@l", "a=1"], "write CLASS=N@LINK,LINK"),
    (["b=1@l,q"], "does not carry"),
    (["b=1@l,bare"], "buffer above 0"),
    (["a=1@l", "--replay", "file"], "--replay takes one link"),
    (["q", "--replay", "file"], "--replay takes one link"),
])
def test_bad_paths_are_refused(plan, words, message):
    links = {"l": plain(), "q": queued(a=queue(1, "a")), "bare": plain("0ms")}
    assert message in plan({"a": poisson(0.1), "b": ONOFF}, links, *words, status=2).stderr
