"""cacplan simulate --replay against every combination of shifts, and cacplan generate."""
import itertools
import math

import numpy as np
import pytest

from programs import cacplan
from test_simulate import assert_agrees

# The link sends 1,000 bytes in a frame of 40 ms.
CONFIG = """\
classes:
  steady: {model: constant, rate: 1001bit/s}
  poisson: {model: constant, rate: 80kbit/s, arrivals: poisson, packet: 100B, refit: {frame: 20ms}}
  talk: {model: onoff, peak: 64kbit/s, on_time: 100ms, off_time: 300ms}
  ticks: {model: constant, rate: 64kbit/s, arrivals: periodic, packet: 160B}
links:
  a: {capacity: 200kbit/s, buffer: 500B, overflow: 1e-3}
"""
BURSTS = [0, 900, 700, 0, 0, 100, 0, 1200, 0, 0, 0, 300, 0]


@pytest.fixture
def plan(folder):
    (folder / "c.yaml").write_text(CONFIG)

    def plan(command, *args, values=BURSTS, status=0):
        (folder / "trace").write_text("".join(f"{value}\n" for value in values))
        return cacplan(command, "-c", "c.yaml", *args, cwd=folder, status=status)
    return plan


def replay(plan, copies, *args, events=500_000, **options):
    return plan("simulate", "a", f"trace={copies}", "--json", "--events", events, "--precision", 0,
                *args, **options).json()


def exact(values, copies, cycles=3, slices=200):
    """Overflow, loss and wait in the last cycle, over all shifts, with frames cut into slices."""
    shifts = np.array([(0, *rest) for rest in itertools.product(range(len(values)),
                                                                repeat=copies - 1)])
    sums = [np.take(values, shifts + t, mode="wrap").sum(axis=1) for t in range(len(values))]
    backlog = held = np.zeros(len(shifts))
    for _ in range(cycles):
        above = lost = waited = 0
        for arrived in sums:
            line = backlog + np.outer(np.arange(0.5, slices) / slices, arrived - 1000)
            waited += (arrived * np.maximum(line, 0).mean(axis=0)).mean()
            backlog = np.maximum(backlog + arrived - 1000, 0)
            above += (backlog > 500).mean()
            lost += np.maximum(held + arrived - 1500, 0).mean()
            held = np.clip(held + arrived - 1000, 0, 500)
    total = copies * sum(values)
    return above / len(values), lost / total, waited / total * 0.04 / 1000


@pytest.mark.parametrize("copies", [2, 3, 4])
def test_replay_agrees_with_all_shifts(plan, copies):
    overflow, loss, wait = exact(BURSTS, copies)
    found = replay(plan, copies)
    assert_agrees(found, overflow, 0.05)
    assert [found["loss"], found["mean_wait"]] == pytest.approx([loss, wait], rel=0.03)
    assert found["load"] == pytest.approx(copies * np.mean(BURSTS) / 1000)


def test_many_copies_of_a_long_series_give_the_multinomial_tail(plan):
    """Each copy sends in one frame of three: `a` of them in this one, and `b` in the last."""
    found = replay(plan, 21, values=[125, 0, 0] * 1000, events=30_000_000)
    ways = {(a, b, 21 - a - b): math.comb(21, a) * math.comb(21 - a, b) / 3 ** 21
            for a in range(22) for b in range(22 - a)}
    overflow = sum(chance for (a, b, _), chance in ways.items() if a > 12 or a + b > 20)
    assert_agrees(found, overflow, 0.6)


def test_replay_depends_on_the_seed_and_not_on_the_threads(plan):
    one, three, other = (replay(plan, 3, "--threads", threads, "--seed", seed)
                         for threads, seed in [(1, 1), (3, 1), (1, 2)])
    assert one == three and one["overflow"] != other["overflow"]


def test_replay_ends_by_precision_or_time(plan):
    args = "simulate", "a", "--replay", "trace", "--copies", 3, "--json"
    assert plan(*args, "--time", "1min").json()["ended_by"] == "precision"
    assert plan(*args, "--time", "20ms", "--precision", 0).json()["ended_by"] == "time"


def test_certain_replays(plan):
    assert replay(plan, 10, values=[100] * 20)["interval"] == [0, 0]
    overloaded = replay(plan, 5)
    assert (overloaded["overflow"], overloaded["stable"]) == (1, False)
    assert overloaded["loss"] == pytest.approx(exact(BURSTS, 5, slices=1)[1], rel=0.03)


def test_gaps_are_cut_out(plan):
    values = 10 * BURSTS
    rows = [f"{0.04 * (i + 50 * (i > 60)):.2f},{value}" for i, value in enumerate(values)]
    gapped = replay(plan, 3, values=["time (s),bytes", *rows])
    assert gapped["replay"]["missing"] == 50
    assert gapped["overflow"] == pytest.approx(replay(plan, 3, values=values)["overflow"])


def generate(plan, *args):
    return np.array(plan("generate", *args, "--json").json()["bytes"])


def test_generated_moments(plan):
    packets = generate(plan, "poisson=3", "--frames", 40_000) / 100
    assert [packets.mean(), packets.var()] == pytest.approx([6, 6], rel=0.03)
    talk, pace = generate(plan, "talk=5", "--time", "1h") / 320, 0.04 / 0.1 + 0.04 / 0.3
    variance = 5 * 0.25 * 0.75 * 2 * (pace - 1 + math.exp(-pace)) / pace ** 2
    assert [len(talk), talk.mean(), talk.var()] == pytest.approx([90_000, 1.25, variance], rel=0.03)
    assert set(generate(plan, "ticks=7", "--frames", 500)) == {7 * 320}
    assert generate(plan, "steady", "--frames", 1000).sum() == 5005


def test_generated_forms_agree_and_read_back(plan):
    args = "talk=2", "--frame", "2.5ms", "--frames", 3000
    values = generate(plan, *args)
    assert list(map(int, plan("generate", *args, "--plain").stdout.split())) == list(values)
    assert list(generate(plan, *args, "--seed", 2)) != list(values)
    read = replay(plan, 1, values=plan("generate", *args).stdout.splitlines())["replay"]
    assert [read["frame"], read["frames"], read["mean"]] == pytest.approx(
        [0.0025, 3000, 3200 * values.mean()])


@pytest.mark.parametrize("args, message", [
    ("simulate a", "needs CLASS=N... or --replay"),
    ("simulate a talk=1 --frame 1s", "--frame goes with --replay"),
    ("simulate a talk=1 trace=2", "no class beside it"),
    ("simulate a trace=2 --copies 2", "copies once"), ("simulate a trace=1000001", "trace=1000001"),
    ("simulate a --replay absent", "absent"), ("generate nobody=2", "no class 'nobody'"),
    ("generate talk=0", "talk=0"), ("generate talk --time 1s --frames 2", "not both"),
    ("generate talk --frame 0", "--frame"), ("generate talk --time 1000h", "--time"),
    ("generate ticks=2000000", "at most 1000000"), ("generate poisson=1000000", "the limit is")])
def test_bad_input(plan, args, message):
    assert message in plan(*args.split(), status=2).stderr
