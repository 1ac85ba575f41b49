"""cacplan queue and its fluid and periodic methods, against closed forms, papers and simulation."""
import math
import random
import sys

import pytest
from pytest import approx

from programs import EXAMPLE, SOURCE, cacplan
from test_reference import configuration, table

sys.path.insert(0, str(SOURCE / "tests/validate"))

from exact_limits import onoff_overflow  # noqa: E402
from exact_queues import ndd1_tail, onoff, onoff_tail, packets  # noqa: E402
from random_queues import BOUNDS, compare, curve, queue, run_queue, within  # noqa: E402

FLUID = {"v": onoff(32e3, 0.353, 0.65)}
PERIODIC = {"v": onoff(32e3, 0.353, 0.65, arrivals="periodic", packet="64B")}
STREAMS = {"v": packets("periodic", 1000)}
BUCKET = {"v": {"model": "bucket", "peak": "1000bit/s", "rate": "100bit/s", "bucket": "500bit"}}


def close(value, share):
    return approx(value, rel=share, abs=0)


def assert_same(found, expected, share):
    for figure in ("overflow", "loss", "mean_wait"):
        assert found[figure] == (expected[figure] and close(expected[figure], share)), figure


@pytest.mark.parametrize("method, sources, peaks", [
    ("fluid", 8, 3.5), ("fluid", 100, 48), ("fluid", 600, 215.7), ("fluid", 600, 260),
    ("doubling", 100, 48), ("doubling", 250, 110.2)])
def test_tail_is_that_of_anick_mitra_and_sondhi(method, sources, peaks):
    rows = curve(FLUID, peaks * 32e3, 0, "--method", method, target=1e-11, v=sources)[::5]
    assert rows[-1]["overflow"] < 1e-12
    for row in (row for row in rows if row["overflow"] > 1e-14):
        bursts = 8 * row["buffer_bytes"] / (32e3 * 0.353)
        assert row["overflow"] == close(onoff_overflow(sources, 0.353 / 0.65, peaks, bursts), 1e-6)


def test_two_nearly_like_classes_have_the_tail_of_one():
    classes = {**FLUID, "w": onoff(32e3, 0.353, 0.65 * (1 + 1e-10))}
    for row in curve(classes, 17.3 * 32e3, 0, target=1e-11, v=20, w=12)[::10]:
        bursts = 8 * row["buffer_bytes"] / (32e3 * 0.353)
        assert row["overflow"] == close(onoff_overflow(32, 0.353 / 0.65, 17.3, bursts), 1e-6)


def at_limits(overflows, *options):
    """For each named row of limits.csv: the answer, and its overflow over the known one."""
    rows = {row["name"]: row for row in table("limits.csv")}
    for name, overflow in overflows.items():
        found = cacplan("queue", "-c", "/dev/stdin", "a", f"c={rows[name]['limit']}", "--json",
                        *options, input=configuration(rows[name]), status=0).json()
        yield found, found["overflow"] / overflow


def test_closed_form_limits():
    for found, ratio in at_limits({
            "voice-t1-50ms": 7.61276872e-07, "voice-t1-200ms": 8.57884817e-07,
            "voice-10m-10ms": 8.74994694e-07, "voice-10m-20ms": 0.000882649316,
            "lan-shallow": 7.88065294e-10, "lan-deep": 7.88888602e-10, "video-1g": 9.00815108e-07,
            "bursts-1g": 9.10579623e-07, "few-sources": 3.93071906e-05,
            "tiny-buffer": 8.79098273e-06, "cbr-1000": 9.94800011e-07, "cbr-156": 9.89357338e-07,
            "cbr-781": 9.61794486e-10}):
        assert found["exact"] and ratio == close(1, 1e-7), found


@pytest.mark.parametrize("method", ["fluid", "doubling"])
@pytest.mark.parametrize("capacity", [200, 250, 600])
def test_one_source_at_any_load(method, capacity):
    found = queue({"v": onoff(1000, 1, 3)}, capacity, 2000, "--method", method, v=1)
    filling, draining = 1 / (1000 - capacity), 1 / (3 * capacity)  # turns for each bit
    decay = filling - draining
    # The share of the flux that leaves an empty buffer and reaches a full one.
    through = (decay / (filling * math.exp(2000 * decay) - draining) if capacity != 250
               else 1 / (1 + 2000 * filling))
    assert found["loss"] == close(through * (1000 - capacity) / 1000, 1e-6)
    if capacity > 250:
        overflow = onoff_tail(1000, 1, 3, capacity, 2000)
        assert found["overflow"] == close(overflow, 1e-9)
        assert found["decay"] == close(8 * decay, 1e-6)
        assert found["wait_quantiles"]["99%"] == close(math.log(100) / decay / capacity, 1e-6)
    else:
        assert (found["stable"], found["overflow"], found["mean_wait"]) == (False, 1, None)


# Sources, and the mean wait in ms by simulation and by the fluid model.
TABLE_3_1 = [(4, 0.0929, 0), (6, 0.1638, 0), (8, 0.2474, 0), (12, 0.4716, 0.0023),
             (14, 0.6474, 0.0383), (16, 1.044, 0.269), (18, 2.205, 1.199), (20, 5.32, 4.09),
             (22, 13.64, 12.02), (24, 35.53, 33.40), (25, 61.6, 57.0), (26, 111.0, 103.8),
             (27, 258.1, 222.9)]
TABLE_3_2 = [(60, 0.1243, 0), (80, 0.222, 0), (90, 0.298, 0), (100, 0.431, 0.02),
             (110, 0.976, 0.36), (120, 4.52, 3.49), (125, 12.51, 10.14), (130, 36.91, 32.60),
             (132, 66.0, 57.90), (134, 151.5, 124.6)]


def test_akar_table_3_1():
    for sources, simulated, fluid in TABLE_3_1:
        found = queue(PERIODIC, 320e3, 5120, "--method", "fluid", v=sources)
        assert 1e3 * found["mean_wait"] == approx(fluid, rel=0.01, abs=5e-5)
        found = queue(PERIODIC, 320e3, 5120, v=sources)
        assert (found["method"], found["exact"]) == ("periodic", False)
        assert 1e3 * found["mean_wait"] == close(simulated, 0.15)


@pytest.mark.long
def test_akar_table_3_2():
    """Its fluid column is that of an on time of 352 ms, although the text says 353."""
    shorter = {"v": onoff(32e3, 0.352, 0.65)}
    for sources, simulated, fluid in TABLE_3_2:
        found = queue(shorter, 1536e3, 5120, v=sources)
        assert 1e3 * found["mean_wait"] == approx(fluid, rel=0.01, abs=0.005)
        found = queue(PERIODIC, 1536e3, 5120, "--order", 9, v=sources)
        assert found["method"] == "periodic"
        assert 1e3 * found["mean_wait"] == close(simulated, 0.3)


def test_periodic_limits_that_were_simulated():
    for found, ratio in at_limits({"periodic-voice-5": 9.1e-5, "periodic-voice-20": 9.4e-4,
                                   "periodic-busy-6": 8.6e-5, "periodic-short-bursts": 8.4e-5},
                                  "--method", "periodic"):
        assert ratio == close(1, 0.2), found


def test_the_shortcut_nears_the_whole_method_as_its_order_rises():
    """Akar's LAN example of Figure 3.13, at 20 cells."""
    lan = {"v": onoff(10e6, 0.4e-3, 3.6e-3, arrivals="periodic", packet="53B")}
    options = [("--method", "fluid"), ("--order", 1), ("--order", 2), ("--order", 8),
               ("--method", "periodic")]
    *shortcuts, whole = [queue(lan, 150e6, 20 * 424, *o, v=75)["overflow"] for o in options]
    assert shortcuts == sorted(set(shortcuts))
    assert shortcuts[0] < 0.8 * whole and shortcuts[-1] == close(whole, 0.02)


def test_shaper_example_of_the_three_moment_paper():
    """Ten shaped streams at a fifth of the link's rate each, in the order of its Figure 4(b)."""
    on = {"mean": "407s", "m2": 7.37e5 / 407**2, "m3": 2.77e9 / 407**3}
    off = {"mean": "1640s", "m2": 8.483e6 / 1640**2, "m3": 8.19e10 / 1640**3}

    def solve(on_time, off_time, *options):
        source = {"model": "onoff", "peak": "0.2bit/s", "on_time": on_time, "off_time": off_time}
        return queue({"v": source}, 1, 100, *options, v=10)

    four = solve(on, off, "--simulate", "--events", 3_000_000)
    assert four["exact"]
    assert_same(four, four["simulation"], 0.15)
    three, other, two = (solve(*times)["overflow"]
                         for times in [(on, "1640s"), ("407s", off), ("407s", "1640s")])
    assert four["overflow"] > three > other > two
    assert three > 0.7 * four["overflow"] and two < 0.5 * four["overflow"]


STAR = {"model": "markov", "rates": ["0", "30kbit/s", "30kbit/s"],
        "transitions": [[0, 1, 1], [3, 0, 0], [3, 0, 0]]}
LADDER = {"model": "markov", "rates": ["5kbit/s", "64kbit/s", "20kbit/s"],
          "transitions": [[0, 0, 2], [0, 0, 900], [1, 200, 0]]}


@pytest.mark.parametrize("other", [STAR, LADDER, onoff(64e3, 100, 900)])
@pytest.mark.parametrize("capacity, buffer", [(64e3, 1e4), (192e3, 0), (192e3, 1e5), (256e3, 3e3)])
def test_eigenvalues_and_doubling_agree(other, capacity, buffer):
    first, second = (queue({**FLUID, "w": other}, capacity, buffer, "--method", method, v=6, w=4)
                     for method in ("fluid", "doubling"))
    assert_same(first, second, 1e-5)
    for ours, theirs in zip(first["classes"], second["classes"]):
        assert ours["loss"] == close(theirs["loss"], 1e-5)


def test_without_a_buffer_each_class_loses_its_share_of_the_excess():
    found = queue({"v": onoff(600, 1, 1), "w": onoff(900, 1, 3)}, 1000, 0, v=1, w=1)
    both, excess = 1 / 8, 500 / 1500
    assert [c["loss"] for c in found["classes"]] == approx([both * excess * 2, both * excess * 4])
    assert found["loss"] == approx(both * 500 / 525)


@pytest.mark.parametrize("family, seed", [("fluid", seed) for seed in range(6)]
                         + [("ndd1", seed) for seed in range(3)])
def test_exact_methods_agree_with_simulation(family, seed):
    found = compare(family, seed, 1_000_000, rarest=0.02)
    simulated = found["simulation"]
    low, high = simulated["interval"]
    assert found["exact"] and high - low < 0.6 * found["overflow"]
    assert low - (high - low) / 4 <= found["overflow"] <= high + (high - low) / 4
    assert_same(found, simulated, 0.2)
    assert found["wait_quantiles"]["90%"] == close(simulated["wait_quantiles"]["90%"], 0.1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", BOUNDS)
@pytest.mark.long
def test_approximations_keep_their_documented_bounds(family, seed):
    found = compare(family, seed, 500_000, rarest=0.02)
    assert not found["exact"] and found["remark"]
    assert within(found, *BOUNDS[family])


@pytest.mark.parametrize("seed", [1, 8])
def test_the_default_is_near_simulation_where_an_approximation_is_not(seed):
    assert within(compare("mixed", seed, 2_000_000, rarest=0.02, by_default=True), 0.8, 1.25)


@pytest.mark.parametrize("streams, period, level", [(8, 10, 2.5), (10, 10, 0.3), (1, 3, 0.5),
                                                    (50_000, 50_100, 400.5)])
def test_ndd1_tail(streams, period, level):
    found = queue(STREAMS, 1000 * period, 1000 * level, v=streams)
    assert (found["method"], found["exact"], found["stable"]) == ("ndd1", True, True)
    assert found["overflow"] == close(ndd1_tail(streams, period, level), 1e-5)


def test_ndd1_transient():
    """Akar's Figures 3.1 and 3.2, against the queue's own recursion over random phases."""
    def simulated(streams, start, periods, draw):
        phases, backlog, last = sorted(draw.uniform(0, 10) for _ in range(streams)), start, 0
        for time in (10 * period + phase for period in range(periods) for phase in phases):
            backlog, last = max(backlog - (time - last), 0) + 1, time
        return max(backlog - (10 * periods - last), 0)

    draw = random.Random(1)
    for streams, start, periods in [(8, 9, 1), (8, 9, 4), (8, 0, 1), (12, 10, 3)]:
        found = queue(STREAMS, 10_000, 2000, "--backlog", f"{start}kbit", "--after", f"{periods}s",
                      v=streams)["transient"]
        mean = sum(simulated(streams, start, periods, draw) for _ in range(3000)) / 3000
        assert found["mean_backlog"] / 125 == close(mean, 0.04)
        assert found["exact"] == (streams < 10)
        assert found["overflow"] == approx(1 if mean > 5 else ndd1_tail(8, 10, 2))


@pytest.mark.parametrize("classes, capacity, buffer, count, method, overflow, loss", [
    (FLUID, 32e12, 0, 10**9, "fluid", 0, 0),
    (PERIODIC, 320e3, 5120, 10, "periodic", 0, 0),
    (PERIODIC, 320e3, 0, 20, "periodic", approx(0.704, abs=0.03), approx(1)),
    (PERIODIC, 320e3, 1e9, 60, "hybrid", 1, approx(1 - 10 * 1.003 / (60 * 0.353))),
    (STREAMS, 10_000, 0, 8, "ndd1", approx(0.8), 1),
    (STREAMS, 10_000, 1e6, 20, "ndd1", 1, approx(0.5)),
    (BUCKET, 1000, 5000, 10, "hybrid", 0, 0),
    (BUCKET, 10_000, 0, 10, "rates", 0, 0),
    (BUCKET, 1000, 5000, 11, "hybrid", 1, approx(1 / 11))])
@pytest.mark.long
def test_extremes(classes, capacity, buffer, count, method, overflow, loss):
    found = queue(classes, capacity, buffer, v=count)
    assert (found["method"], found["overflow"], found["loss"]) == (method, overflow, loss)
    text = run_queue(classes, capacity, buffer, "--method", "all", v=count).stdout
    assert "nan" not in text.lower() and "inf" not in text.lower()


@pytest.mark.parametrize("classes, counts, options, message", [
    (BUCKET, {"v": 50_000}, ["--method", "fluid"], "token bucket"),
    ({**FLUID, "w": STAR}, {"v": 400, "w": 400}, ["--method", "fluid"], "cacplan simulate"),
    (FLUID, {"v": 5}, ["--method", "periodic"], "use --method fluid"),
    (FLUID, {"v": 5}, ["--method", "best"], "there is no method 'best'"),
    (FLUID, {"v": 0}, [], "no connections"),
    (FLUID, {"v": 5}, ["--order", "0"], "--order"),
    (FLUID, {"v": 5}, ["--pade", "2"], "such as 2,1"),
    (FLUID, {"v": 5}, ["--seed", "2"], "--seed needs --simulate"),
    (FLUID, {"v": 5}, ["--after", "2s"], "ndd1"),
    (FLUID, {"v": 5}, ["--csv", "-", "--json"], "standard output")])
def test_refusals(classes, counts, options, message):
    assert message in run_queue(classes, 12e6, 1e4, *options, status=2, **counts).stderr


@pytest.mark.long
def test_a_match_is_not_the_default_and_promises_nothing():
    """Two states cannot reach the capacity here, although the real sources sometimes do."""
    mix = {**FLUID, "w": onoff(1e6, 0.1, 1)}, 3.6e8, 1e6
    text = run_queue(*mix, "--method", "match-moment", v=10_000, w=2300).stdout
    assert "Overflow   0\n" in text and "may not be met" in text
    assert queue(*mix, v=10_000, w=2300)["overflow"] > 0


@pytest.mark.parametrize("classes, capacity, buffer, counts", [
    (PERIODIC, 93e6, 5120, {"v": 8000}),
    ({"v": onoff(1e4, 0.01, 0.02, arrivals="poisson", packet="1000bit"), "w": onoff(1e3, 1, 1)},
     41e3, 1e4, {"v": 10, "w": 1})], ids=["fluid", "mixed"])
@pytest.mark.long
def test_the_default_passes_over_a_method_that_is_far_too_low(classes, capacity, buffer, counts):
    found = queue(classes, capacity, buffer, "--simulate", "--events", 2_000_000, **counts)
    assert found["method"] == "hybrid"
    assert_same(found, found["simulation"], 0.35)


def test_the_many_sources_tail_is_a_little_above_the_exact_one():
    for row in curve(FLUID, 48 * 32e3, 2e4, "--method", "many-sources", target=1e-4, v=100)[::9]:
        bursts = 8 * row["buffer_bytes"] / (32e3 * 0.353)
        assert 0.95 < row["overflow"] / onoff_overflow(100, 0.353 / 0.65, 48, bursts) < 5


def test_many_sources_refuses_counts_that_its_rounding_would_spoil():
    assert "connections" in run_queue(FLUID, 7e14, 1e4, "--method", "many-sources", status=2,
                                      v=5 * 10**10).stderr


def test_mixed_keeps_the_packets_queue_among_many_short_bursts():
    classes = {"v": onoff(1e4, 0.1, 0.2, arrivals="poisson", packet="1000bit")}
    rough, exact = (queue(classes, 1.2e6, 5000, "--method", m, v=300) for m in ("mixed", "pade"))
    assert_same(rough, exact, 0.3)


def test_mixed_loses_what_md1k_does_at_a_load_of_1():
    found = queue({"v": packets("poisson", 1e4)}, 1e6, 2000, "--method", "mixed", v=100)
    assert found["loss"] == close(1 / (1 + math.e), 0.02)


def test_the_simulated_tail_follows_the_exact_one():
    rows = curve(FLUID, 112e3, 0, "--simulate", "--events", 1_000_000, target=0.01, v=7)
    common = [row for row in rows if row["overflow"] > 0.01]
    assert len(common) > 10
    for row in common:
        assert row["simulated_overflow"] == close(row["overflow"], 0.1)
        assert row["simulated_wait_tail"] == close(row["wait_tail"], 0.1)


def test_report_and_plot(folder):
    text = cacplan("queue", "-c", EXAMPLE, "uplink", "voice=290", "--method", "fluid", "--simulate",
                   "--events", 200_000, "--plot", folder / "tail.svg", status=0).stdout
    assert "fluid (approximate)" in text and "simulation" in text and "Above the target" in text
    picture = (folder / "tail.svg").read_text()
    assert all(label in picture for label in ("fluid", "simulation", "target", "Buffer (kB)"))


@pytest.mark.parametrize("option", ["--plot", "--csv"])
def test_a_file_that_cannot_be_written_is_not_bad_input(folder, option):
    result = cacplan("queue", "-c", EXAMPLE, "uplink", "voice=10", option, folder / "no/file",
                     "--json", status=3)
    assert result.json()["status"] == "unable" and "no/file" in result.stderr
