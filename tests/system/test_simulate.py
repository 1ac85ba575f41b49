"""cacplan simulate against closed forms and other simulations, and the policies against it."""
import math
import os
import pty
import subprocess
import sys

import pytest

from programs import CACPLAN, EXAMPLE, SOURCE, cacplan, environment

sys.path.insert(0, str(SOURCE / "tests/validate"))

import random_mixes  # noqa: E402
from exact_queues import CASES, Case, md1_tail, ndd1_tail, onoff, packets, simulate  # noqa: E402

POLICIES = ["additive", "many-sources"]
MIX_SEEDS = [12, 17, 22, 33, 76]


def answer(classes, capacity, buffer, events=300_000, target=1e-3, **counts):
    return simulate(classes, capacity, buffer, "--json", "--events", events, "--precision", 0,
                    target=target, **counts).json()


def assert_agrees(found, overflow, within):
    """The interval is widened by half, to about 99.7%. `within` keeps it from being vacuous."""
    low, high = found["interval"]
    assert low <= found["overflow"] <= high
    assert low - (high - low) / 4 <= overflow <= high + (high - low) / 4
    assert high - low <= 2 * within * overflow


def bernoulli(slot, probabilities, transitions):
    return {"model": "bernoulli", "slot": f"{slot}s", "packet": "1000bit",
            "probabilities": probabilities, "transitions": transitions}


def bucket(peak, rate, depth):
    return {"model": "bucket", "peak": f"{peak}bit/s", "rate": f"{rate}bit/s",
            "bucket": f"{depth}bit"}


def voice(arrivals):
    return onoff(32e3, 0.353, 0.65, arrivals=arrivals, packet="64B")


# The overflow is that of another simulation, of 200 million events, given to two digits.
SIMULATED = {
    "periodic voice": Case(voice("periodic"), 54, 1536e3, 2560, 9.1e-5),
    "Poisson voice": Case(voice("poisson"), 71, 1536e3, 5120, 8.8e-5),
    "Poisson bursts": Case(voice("poisson"), 14, 320e3, 10240, 6.5e-4),
}


@pytest.mark.parametrize("name, events, within", [
    ("M/D/1 at 50%", 500_000, 0.2), ("M/D/1 at 98%", 12_000_000, 0.8), ("nD/D/1", 1_000_000, 0.3),
    ("nD/D/1 at 100%", 2_000_000, 0.3), ("one long burst", 100_000, 0.05),
    ("395 on/off", 8_000_000, 0.8), ("periodic voice", 5_000_000, 0.7),
    ("Poisson voice", 6_000_000, 0.7), ("Poisson bursts", 5_000_000, 0.7)])
def test_overflow(name, events, within):
    case = {**CASES, **SIMULATED}[name]
    assert_agrees(case.simulate("--events", events), case.overflow, within)


def test_the_interval_covers_correlated_overflows():
    case = Case(packets("poisson", 1e4), 80, 1e6, 10_000, md1_tail(0.8, 10))
    intervals = [case.simulate("--seed", seed, "--events", 100_000)["interval"]
                 for seed in range(20)]
    assert len({tuple(interval) for interval in intervals}) == 20
    assert sum(low <= case.overflow <= high for low, high in intervals) >= 16  # 99.7% sure at 95%
    assert sum(high - low for low, high in intervals) / 20 < case.overflow


@pytest.mark.parametrize("source, count", [
    (packets("poisson", 7e5), 1),
    (onoff(1.4e-3, 1e6, 1e6, arrivals="poisson", packet="1000bit"), 10**9),
    ({"model": "sum", "parts": [packets("poisson", 1e4), {**packets("poisson", 2e4), "count": 3}]},
     10)], ids=["one", "a billion", "a sum"])
def test_m_d_1_wait_and_erlang_loss(source, count):
    found = answer({"c": source}, 1e6, 1000, events=1_000_000, c=count)
    assert found["load"] == pytest.approx(0.7)
    assert found["overflow"] == pytest.approx(md1_tail(0.7, 1), rel=0.02)
    assert found["mean_wait"] == pytest.approx(1e-3 * 0.7 / (2 * 0.3), rel=0.04)
    assert found["loss"] == pytest.approx(0.7 / 1.7, rel=0.01)


def disguised_onoff(states):
    """Even states are off for 3 s and odd ones on for 1 s. Each leads one or three onward."""
    return {"model": "markov", "rates": ["0", "2Mbit/s"] * (states // 2),
            "transitions": [[(0.5 if i % 2 else 1 / 6) if (j - i) % states in (1, 3) else 0
                             for j in range(states)] for i in range(states)]}


@pytest.mark.parametrize("source", [onoff(2e6, 1, 3), disguised_onoff(6), disguised_onoff(100)],
                         ids=["2 states", "6 states", "100 states"])
def test_one_fluid_source(source):
    found = answer({"c": source}, 1e6, 3e6, c=1)
    tail = math.exp(-2)  # of the backlog that arriving fluid meets, which has a mean of 1.5 Mbit
    assert_agrees(found, tail / 2, 0.1)
    assert found["mean_wait"] == pytest.approx(1.5, rel=0.05)
    assert found["loss"] == pytest.approx(tail / (3 - tail), rel=0.05)


@pytest.mark.parametrize("source", [
    bernoulli(0.1, [1], [[1]]),
    bernoulli(0.1 / 3, [0, 1, 0], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    bucket(1e12, 1e4, 1000)], ids=["full slots", "every third slot", "a bucket"])
def test_every_source_has_its_own_phase(source):
    found = answer({"c": source}, 1e6, 5000, events=1_000_000, c=80)
    assert_agrees(found, ndd1_tail(80, 100, 5), 0.2)


@pytest.mark.parametrize("source, repeat", [
    (bernoulli(1e-3, [0.3], [[1]]), 0.3),
    (bernoulli(1e-3, [0, 1], [[0.95, 0.05], [0.2, 0.8]]), 0.8)])
def test_slots_served_at_half_speed_lose_every_other_packet_of_a_run(source, repeat):
    found = answer({"c": source}, 5e5, 1000, c=1)
    assert found["loss"] == pytest.approx(repeat / (1 + repeat), rel=0.02)


def test_a_bucket_sends_its_greediest_pattern():
    found = answer({"c": bucket(3e6, 5e5, 1e6)}, 1e6, 2e5, c=1)
    # It is on for 0.4 s in every 2.4 s, and the backlog reaches 800 kbit.
    assert (found["overflow"], found["mean_wait"], found["loss"]) == pytest.approx(
        (0.375, 0.4, 0.5))


def test_a_link_is_busy_for_the_share_of_time_that_is_its_load():
    classes = {"crumbs": onoff(1e5, 1e-3, 4e-3, arrivals="periodic", packet="1000bit"),
               "talk": onoff(1e5, 0.03, 0.07, arrivals="poisson", packet="300bit"),
               "slots": bernoulli(0.01, [0.1, 0.7], [[0.9, 0.1], [0.2, 0.8]]),
               "ticks": packets("periodic", 7e3)}
    found = answer(classes, 1e6, 0, events=1_000_000, crumbs=5, talk=4, slots=6, ticks=10)
    assert found["load"] == pytest.approx(0.47)
    assert_agrees(found, 0.47, 0.02)
    assert found["loss"] == pytest.approx(1)


def test_steady_fluid_takes_its_rate_from_the_capacity():
    classes = {"steady": {"model": "constant", "rate": "1kbit/s"}, "c": packets("poisson", 5e5)}
    found = answer(classes, 3e6, 4500, steady=2000, c=1)
    assert_agrees(found, md1_tail(0.5, 4.5), 0.3)


def test_rates_that_fill_the_link_exactly_do_not_queue_by_rounding():
    whole = answer({"c": onoff(1000, 1, 1)}, 3000, 0, c=4)
    assert whole["loss"] == pytest.approx(1 / 32, rel=0.05)
    assert_agrees(answer({"c": onoff(0.1, 1, 1)}, 0.3, 0, c=4), whole["overflow"], 0.1)


@pytest.mark.parametrize("limit, ending", [(["--events", 400_000], "events"),
                                           (["--time", "1min", "--precision", 0.3], "precision")])
def test_the_answer_does_not_depend_on_the_threads(limit, ending):
    classes = {"a": voice("periodic"), "b": voice("poisson")}
    one, five = (simulate(classes, 320e3, 5000, "--json", "--threads", threads, *limit,
                          a=9, b=9).json() for threads in (1, 5))
    assert one == five and one["ended_by"] == ending and one["overflow"] > 0


@pytest.mark.parametrize("target, verdict, words", [
    (0.1, "within", "Within the target"), (1e-4, "above", "Above the target"),
    (md1_tail(0.5, 3), "undecided", "inside the interval")])
def test_verdicts(target, verdict, words):
    question = ({"c": packets("poisson", 5e5)}, 1e6, 3000, "--events", 100_000)
    assert simulate(*question, "--json", target=target, c=1).json()["verdict"] == verdict
    assert words in simulate(*question, target=target, c=1).stdout


def test_a_target_too_rare_to_observe_gets_an_upper_bound():
    question = ({"c": packets("poisson", 5e5)}, 1e6, 16_000, "--events", 100_000)
    found = simulate(*question, "--json", target=1e-9, c=1).json()
    assert found["verdict"] == "too_rare"
    assert found["overflow"] == found["interval"][0] == 0
    assert 1e-5 < found["interval"][1] < 1e-2
    assert "too rare to observe" in simulate(*question, target=1e-9, c=1).stdout


def test_a_queue_that_had_no_time_to_fill_is_not_called_safe():
    found = answer({"c": packets("poisson", 999_990)}, 1e6, 2e7, target=0.5, c=1)  # truly 0.67
    assert (found["overflow"], found["interval"], found["settled"]) == (0, [0, 1], False)


def test_time_ends_a_run_and_too_little_work_gives_no_answer():
    question = ({"c": packets("periodic", 1e3)}, 1e6, 5000, "--json")
    found = simulate(*question, "--time", "20ms", "--precision", 0, c=500).json()
    assert found["ended_by"] == "time"
    found = simulate(*question, "--events", 10, c=500).json()
    assert (found["overflow"], found["interval"], found["mean_wait"]) == (None, [0, 1], None)


@pytest.mark.parametrize("source, count, loss", [
    (packets("poisson", 1e6), 1, 0.5), ({"model": "constant", "rate": "1Mbit/s"}, 4, 0.75),
    (packets("periodic", 1e6), 10**12, None)])
def test_an_unstable_mix(source, count, loss):
    found = answer({"c": source}, 1e6, 1000, c=count)
    assert (found["overflow"], found["interval"], found["mean_wait"]) == (1, [1, 1], None)
    assert (found["stable"], found["verdict"]) == (False, "above")
    assert found["loss"] == (loss and pytest.approx(loss, rel=0.02))


@pytest.mark.parametrize("source, count, waits", [
    ({"model": "constant", "rate": "10kbit/s"}, 100, False), (onoff(1e4, 1, 1), 100, False),
    (onoff(1e4, 1, 1), 0, False), (packets("periodic", 1e4), 100, True),
    (bucket(1e6, 1e4, 1000), 100, True)])
def test_a_mix_that_cannot_overflow(source, count, waits):
    found = answer({"c": source}, 1e6, 100_000, events=50_000, target=1e-30, c=count)
    assert (found["interval"], found["loss"], found["verdict"]) == ([0, 0], 0, "within")
    assert (found["mean_wait"] > 0) == waits


def test_progress_goes_only_to_a_terminal():
    command = ["simulate", "-c", EXAMPLE, "uplink", "voice=200", "--time", "300ms", "--threads",
               "1", "--precision", "0"]
    assert cacplan(*command, status=0).stderr == ""
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal:
        done = subprocess.run([CACPLAN, *command], stdout=subprocess.PIPE, stderr=theirs,
                              env=environment(), check=True)
        os.close(theirs)
        assert b"\r" in terminal.read(4096) and b"\r" not in done.stdout


@pytest.mark.parametrize("args, message", [
    (["voice"], "CLASS=N"), (["nothing=1"], "no class"), (["voice=1", "--seed", "x"], "--seed"),
    (["voice=1", "--time", "5"], "no unit"), (["voice=1", "--time", "0"], "--time"),
    (["voice=1", "--events", "0"], "--events"), (["voice=1", "--threads", "0"], "--threads"),
    (["voice=1", "--precision", "5"], "fraction")])
def test_bad_input_is_named(args, message):
    assert message in cacplan("simulate", "-c", EXAMPLE, "uplink", *args, status=2).stderr


def test_too_many_phases_are_refused():
    refusal = simulate({"c": packets("periodic", 1)}, 1e7, 5000, status=2, c=1_000_001)
    assert "at most 1000000" in refusal.stderr


@pytest.mark.parametrize("seed", MIX_SEEDS)
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.long
def test_a_full_link_keeps_its_promise(policy, seed):
    trial = random_mixes.trial(seed, policy, events=2_000_000, most_events=2_000_000)
    assert any(trial.counts.values())
    assert not trial.above_target, f"{trial}\n{trial.yaml}"
    assert trial.answer["resolution"] < 3 * trial.answer["overflow_target"], "too short to tell"
