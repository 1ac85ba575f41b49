"""The check of a path's jitter, in the daemon and in cacplan path, and the files that set it."""
import json
import random
import re
import shlex

import pytest

import wire
from programs import EXAMPLE, SOURCE, cacplan
from wire import Outcome

JITTER = 5  # the reason of a refusal


def link(capacity="10Mbit/s", buffer="20ms", overflow=1e-4, **more):
    return {"capacity": capacity, "buffer": buffer, "overflow": overflow, **more}


def network(**links):
    return json.dumps({"classes": {"unit": {"model": "constant", "rate": "100kbit/s"}},
                       "links": links})


def path(config, *links, status=0):
    return cacplan("path", "-c", "/dev/stdin", "unit", *links, "--json", input=config,
                   status=status).json()


def refusal(reply):
    """The link, the queue and the message of a refusal for jitter."""
    body = wire.Reader(reply.body)
    assert (reply.status, body.number("B")) == (wire.Status.REJECTED, JITTER)
    name, _ = body.string(), body.number("I")
    return name, body.string(), body.string()


def test_every_kind_of_request_is_checked_and_the_advice_works(start_daemon):
    links = {"a": link("7Mbit/s", "50ms"), "b": link("30Mbit/s", jitter="2ms")}
    daemon = start_daemon(network(**links))
    client = daemon.connect()
    assert client.admit("held", "unit", ["b", "a"]).ok
    requests = [wire.admit("new", "unit", ["a", "b"]), wire.check("unit", ["a", "b"]),
                wire.modify("held", "unit", ["a", "b"])]
    (name, queue, message), = set(map(refusal, client.pipeline(requests)))
    assert (name, queue) == ("b", "") and client.list()["held"].links == ["b", "a"]
    jitter, buffer = re.search(r"set jitter to (.*) and buffer to (.*?),", message).groups()
    assert (jitter, buffer) == ("24.16 ms", "42.16 ms")  # 50 ms × √(7/30), and 18 ms more
    links["b"].update(jitter=jitter, buffer=buffer)
    assert daemon.reload(network(**links)).outcome == Outcome.APPLIED
    assert all(reply.ok for reply in client.pipeline(requests))


def test_a_path_that_a_reload_made_too_long_is_kept_and_may_shrink(start_stored):
    daemon = start_stored(network(a=link(), b=link(buffer="40ms", jitter="20ms")))
    assert daemon.connect().admit("x", "unit", ["a", "b"], count=5).ok
    assert daemon.reload(network(a=link(), b=link(jitter="1ms"))).outcome == Outcome.APPLIED
    client = daemon.crash()
    assert client.admit("x", "unit", ["a", "b"], count=5).ok
    assert refusal(client.modify("x", "unit", ["a", "b"], count=6))[0] == "b"
    assert client.modify("x", "unit", ["a", "b"], count=4).ok


def test_a_link_admits_as_if_its_buffer_were_shorter_by_the_jitter(start_daemon):
    bursty = {"model": "onoff", "peak": "1Mbit/s", "on_time": "20ms", "off_time": "80ms"}
    links = {f"{policy} {name}": link(policy=policy, **keys)
             for policy in ("additive", "many-sources")
             for name, keys in dict(short={}, long={"buffer": "90ms"},
                                    both={"buffer": "90ms", "jitter": "70ms"}).items()}
    client = start_daemon(json.dumps({"classes": {"c": bursty}, "links": links})).connect()
    rooms = [client.link(name).classes["c"].room for name in links]
    assert rooms[0] == rooms[2] < rooms[1] and rooms[3] == rooms[5] < rooms[4]


def test_a_link_without_jitter_admits_and_says_so_once_in_each_run(start_stored):
    config = network(a=link(), b=link())
    daemon = start_stored(config)
    client = daemon.connect()
    assert client.admit("alone", "unit", "b").ok and "not assured" not in daemon.log
    for id in "xyz":
        assert client.admit(id, "unit", ["a", "b"]).ok
        assert daemon.reload(config).outcome == Outcome.APPLIED
    notice = r"link b: its promise is not assured .* set jitter to 20 ms and buffer to 40 ms"
    assert len(re.findall(notice, daemon.log)) == daemon.log.count("not assured") == 1
    client = daemon.crash()
    assert daemon.log.count("not assured") == 2
    assert client.admit("w", "unit", ["a", "b"]).ok and daemon.log.count("not assured") == 2

    answer = path(config, "a", "b")
    assert (answer["fits"], answer["refused"]) == (False, False)
    text = cacplan("path", "-c", daemon.config, "unit", "a", "b").stdout
    assert "admits without assuring" in text


def below(**voice):
    """The class's queue has a quarter of what the one above leaves."""
    return {"capacity": "400Mbit/s", "jitter": "1ms", "queues": {
        "voice": {"buffer": "5ms", "overflow": 1e-4, "classes": ["other"], **voice},
        "video": {"priority": 2, "buffer": "20ms", "overflow": 1e-4, "classes": ["unit"]},
        "rest": {"priority": 2, "weight": 3}}}


@pytest.mark.parametrize("first, second, needed", [
    (link(), link("40Mbit/s", jitter="1ms"), 0.010),
    (link("40Mbit/s"), link(jitter="1ms"), 0.020),
    (link(jitter="5ms"), link(jitter="1ms"), 0.015),
    (link(jitter="5ms", overflow=1e-3), link(jitter="1ms"), 0.020),
    (link(jitter="18ms"), link(jitter="1ms"), 0.018),
    (link(), below(cap="60%"), 0.010),
    (link(), below(), 0.020),
])
def test_the_jitter_that_is_needed(start_daemon, first, second, needed):
    config = json.loads(network(a=first, b=second))
    config["classes"]["other"] = config["classes"]["unit"]
    answer = path(json.dumps(config), "a", "b")
    assert answer["jitter"]["b"] == answer["hops"][1]["jitter_needed"] == pytest.approx(needed)
    assert answer["buffer"]["b"] == pytest.approx(0.019 + needed)
    assert answer["wait"] == pytest.approx(0.04)
    assert answer["overflow"] == pytest.approx(first["overflow"] + 1e-4)
    assert (answer["fits"], answer["refused"]) == (False, True)
    client = start_daemon(json.dumps(config)).connect()
    _, queue, message = refusal(client.check("unit", ["a", "b"]))
    assert queue == ("video" if "queues" in second else "")
    assert f"set jitter to {needed * 1000:g} ms" in message


@pytest.mark.long
def test_the_printed_values_pass_on_random_paths(daemon, client):
    draw = random.Random(1)
    for _ in range(25):
        links = {f"l{i}": link(f"{draw.uniform(1, 300)}Mbit/s", f"{draw.uniform(3, 900)}ms",
                               draw.choice([1e-3, 1e-6]), jitter=f"{draw.uniform(0, 2)}ms")
                 for i in range(draw.randint(2, 6))}
        before = path(network(**links), *links)
        text = cacplan("path", "-c", "/dev/stdin", "unit", *links, input=network(**links)).stdout
        for name, jitter, buffer in re.findall(r"link (\w+): jitter (.*), buffer (.*)", text):
            links[name].update(jitter=jitter, buffer=buffer)
        after = path(network(**links), *links)
        assert after["fits"] and after["jitter"] == pytest.approx(before["jitter"])
        for old, new in zip(before["hops"], after["hops"]):
            gain = (new["buffer"] - new["jitter"]) - (old["buffer"] - old["jitter"])
            assert -1e-12 <= gain <= 1e-3 * new["buffer"]
        assert daemon.reload(network(**links)).outcome == Outcome.APPLIED
        assert client.check("unit", list(links)).ok


@pytest.mark.parametrize("links, message", [
    (["a", "x"], "there is no link 'x'"), (["a", "a"], "named twice"),
    (["a"] * 256, "at most 255 links")])
def test_a_bad_path_is_named(links, message):
    assert message in path(network(a=link()), *links, status=2)["error"]


def test_the_example_allows_its_longest_path():
    assert cacplan("path", "-c", EXAMPLE, "voice", "uplink", "core-east", "core-west", "downlink",
                   "--json").json()["fits"]


def test_the_branch_office_guide_says_what_happens(start_daemon, folder):
    guide = (SOURCE / "docs/guides/branch.md").read_text(encoding="utf-8")
    (folder / "branch.yaml").write_text(re.search(r"```yaml\n(.*?)```", guide, re.S)[1])
    commands = re.findall(r"^    \$ cacplan (.*)\n(?:    ([^$].*))?", guide, re.M)
    assert {command.split()[0] for command, _ in commands} == {"capacity", "size", "path", "tc"}
    for command, line in commands:
        done = cacplan(*shlex.split(command), cwd=folder, status=0)
        assert line in done.stdout.splitlines() if line else done.stdout
    daemon = start_daemon(folder / "branch.yaml")
    for name in "call", "meeting":
        daemon.cacctl("admit", f"{name}-out", name, "up", "core", status=0)
        daemon.cacctl("admit", f"{name}-in", name, "down", status=0)
    assert "not assured" not in daemon.log
