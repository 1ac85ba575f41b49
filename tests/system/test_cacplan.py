"""cacplan capacity, and that it agrees with the daemon."""
import re

import pytest

from programs import EXAMPLE, cacplan

CONFIG = """\
classes:
  talk: {model: onoff, peak: 64kbit/s, on_time: 400ms, off_time: 600ms}
  "a=b": {model: constant, rate: 1Mbit/s}
  tick: {model: constant, rate: 64kbit/s, arrivals: periodic, packet: 160B}
  slots: {model: bernoulli, slot: 20ms, packet: 160B, probabilities: [1], transitions: [[1]]}
  jumbo: {model: constant, rate: 64kbit/s, arrivals: poisson, packet: 9000B}
links:
  deep: {capacity: 10Mbit/s, buffer: 50ms, overflow: 1e-6, classes: [talk, a=b, tick]}
  shallow: {capacity: 9984kbit/s, buffer: 1280B, overflow: 1e-6}
  none: {capacity: 10Mbit/s, buffer: 0, overflow: 1e-6}
"""


@pytest.fixture
def capacity(folder):
    config = folder / "plan.yaml"
    config.write_text(CONFIG)
    return lambda *args, status=0: cacplan("capacity", "-c", config, *args, status=status)


def test_room_lies_between_peak_and_mean_allocation(capacity):
    answer = capacity("deep", "talk", "--json").json()
    assert (answer["by_peak_rate"], answer["by_mean_rate"]) == (156, 390)
    assert answer["mean"] == pytest.approx(25600)
    assert 156 < answer["room"] == 10e6 // answer["effective_bandwidth"] < 390
    assert str(answer["room"]) in capacity("deep", "talk").stdout


def test_with_takes_room_and_adds_up(capacity):
    answer = capacity("deep", "a=b", "--with", "a=b=3", "--with", "a=b=4", "--json").json()
    assert answer["room"] == answer["by_peak_rate"] == 3
    answer = capacity("deep", "talk", "--with", "a=b=11", "--json").json()
    assert (answer["room"], answer["overbooked"], answer["by_mean_rate"]) == (0, True, 0)


def test_the_guard_is_waived_when_peaks_and_packets_fit(capacity):
    assert capacity("deep", "tick", "--json").json()["room"] == 156


@pytest.mark.parametrize("name", ["tick", "slots"])
def test_evenly_spaced_packets_stay_under_the_nd_d_1_limit(capacity, name):
    answer = capacity("shallow", name, "--json").json()
    assert 50 < answer["room"] <= 67
    assert answer["limited_by"] == "packet_scale"


def test_without_a_buffer_fluid_costs_its_peak_and_packets_never_fit(capacity):
    assert capacity("none", "talk", "--json").json()["room"] == 156
    assert capacity("none", "tick", "--json").json()["room"] == 0
    answer = capacity("none", "jumbo", "--json").json()
    assert (answer["room"], answer["effective_bandwidth"]) == (0, None)


@pytest.mark.parametrize("args, message", [
    (["nowhere", "talk"], "no link 'nowhere'"),
    (["deep", "\x1b[2J"], "no class '\\x1b[2J'"),
    (["deep", "jumbo"], "does not carry"),
    (["deep", "talk", "--with", "tick"], "CLASS=N"),
    (["deep", "talk", "--with", "tick=-1"], "tick=-1"),
    (["deep", "talk", "--policy", "hope"], "additive"),
])
def test_bad_input_is_named(capacity, args, message):
    assert message in capacity(*args, status=2).stderr


def test_a_plan_agrees_with_the_daemon(start_daemon):
    daemon = start_daemon(EXAMPLE)
    daemon.cacctl("admit", "x", "voice", "uplink", "--count", 40, status=0)
    classes = daemon.cacctl("link", "uplink", "--json").json()["classes"]
    assert classes
    for live in classes:
        plan = cacplan("--json", "capacity", "-c", EXAMPLE, "uplink", live["name"],
                       "--with", "voice=40").json()
        for field in "room", "mean", "effective_bandwidth":
            assert plan[field] == live[field]


@pytest.mark.parametrize("link, held, phrase", [
    ("deep", 0, "none, with nothing on the link"),
    ("deep", 156, "none: this much traffic cannot overflow the buffer"),
    ("deep", 340, r"about \S+, most likely building up over \S+ m?s"),
    ("none", 340, r"about \S+")])
def test_both_programs_word_the_outlook_alike(capacity, start_daemon, link, held, phrase):
    assert re.search(f"Overflow now:  {phrase}\n",
                     capacity(link, "talk", "--with", f"talk={held}").stdout)
    daemon = start_daemon(CONFIG)
    if held:
        daemon.cacctl("admit", "x", "talk", link, "--count", held, "--force", status=0)
    assert re.search(f"overflow now  {phrase}\n", daemon.cacctl("link", link).stdout)


def plan_for(model, status, before=""):
    return cacplan("capacity", "-c", "/dev/stdin", "a", "c", status=status, input=(
        f"{before}classes: {{c: {{{model}}}}}\n"
        "links: {a: {capacity: 1Gbit/s, buffer: 20ms, overflow: 1e-6}}\n"))


def test_the_server_section_is_ignored():
    plan_for("model: constant, rate: 1Mbit/s", 0, before="server: {socket: [], later: 1}\n")


def test_the_default_window_yields_to_short_frames():
    plan_for("model: constant, rate: 1Mbit/s, refit: {frame: 1ms}", 0)


SLOTS = "model: bernoulli, slot: 3ms, packet: 100B, mean: 40kbit/s, "


@pytest.mark.parametrize("model, wrong, limits", [
    ("model: constant, rate: 1Mbit/s, refit: {frame: 1ms, window: @}", "1h", r"of (1 s) to (.*),"),
    ("model: onoff, peak: 1234567bit/s, burst: 1kB, mean: @", "2Mbit/s", r"at most (.*)"),
    ("model: bucket, peak: 1234567bit/s, bucket: 1kB, rate: @", "2Mbit/s", r"at most (.*)"),
    (SLOTS + "busy_time: 1s, peak: @", "1Mbit/s", r"at most (.*),"),
    (SLOTS + "busy_time: 1s, burstiness: @", "9", r"at most (.*),"),
    (SLOTS + "busy_time: 1s, burstiness: 2.5, busy_ratio: @", "9", r"at most (.*),"),
    (SLOTS + "burstiness: 1.7, busy_time: @", "1ms", r"at least (.*)"),
    (SLOTS + "burstiness: 1.7, busy_ratio: 0.7, gap_scv: @", "0", r"from (.*) to (.*)"),
    ("model: bernoulli, slot: 1ms, packet: 100B, mean: 160kbit/s, burstiness: 4, gap_scv: @", "0",
     r"from (.*) to (.*)")])
def test_a_limit_that_a_message_offers_is_accepted(model, wrong, limits):
    for limit in re.search(limits, plan_for(model.replace("@", wrong), 2).stderr).groups():
        plan_for(model.replace("@", limit), 0)
