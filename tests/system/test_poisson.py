"""The Poisson solvers of cacplan queue, against closed forms, the papers and the simulator."""
import math
import sys

import numpy
import pytest
from pytest import approx

from programs import SOURCE

sys.path.insert(0, str(SOURCE / "tests/validate"))

from exact_queues import md1_tail, onoff, packets  # noqa: E402
from poisson_errors import embedded_loss, plan, random_mix, stationary  # noqa: E402

EXACT, PADE = ("--method", "matrix-geometric"), ("--method", "pade")
STEADY = {"c": packets("poisson", 1e4)}
SIZES = [{"size": "64B", "share": 0.6}, {"size": "1500B", "share": 0.4}]
CYCLE = [[0, 20, 0], [0, 0, 30], [50, 5, 0]]


def queue(*args, **counts):
    return plan("queue", *args, **counts)


def close(value, within):
    return approx(value, rel=within, abs=0)


def voice(**more):
    return {"c": onoff(32e3, 0.353, 0.65, **{"arrivals": "poisson", "packet": "64B", **more})}


def markov(rates, transitions, packet="1000bit"):
    return {"model": "markov", "rates": [f"{rate}bit/s" for rate in rates],
            "transitions": transitions, "arrivals": "poisson", "packet": packet}


@pytest.mark.parametrize("percent, buffer", [(1, 3.25), (50, 0.3), (50, 4.5), (90, 40), (99, 90)])
def test_md1(percent, buffer):
    load, found = percent / 100, queue(STEADY, 1e6, buffer * 1000, c=percent)
    assert (found["method"], found["exact"]) == ("matrix-geometric", True)
    assert found["overflow"] == close(md1_tail(load, buffer), 1e-7)
    assert found["mean_wait"] == close(load / (1 - load) / 2000, 1e-8)
    waits = md1_tail(load, buffer - 1) if buffer > 1 else 0
    loss = (1 - load) * waits / (1 - load * waits) if buffer > 1 else 1
    assert found["loss"] == close(loss, 1e-7)
    assert md1_tail(load, found["wait_quantiles"]["99.9%"] * 1000) == close(1e-3, 1e-4)


def test_the_order_0_1_is_mm1():
    found = queue(STEADY, 1e6, 30_000, "--pade", "0,1", c=80)
    assert found["overflow"] == close(0.8 * math.exp(-0.2 * 30), 1e-9)
    assert found["mean_wait"] == close(4e-3, 1e-9)


def test_mg1():
    """Pollaczek and Khinchine's mean, and Cramér's asymptote."""
    sizes, shares = numpy.array([512, 12000]), numpy.array([0.6, 0.4])
    found = queue({"c": {**STEADY["c"], "packet": SIZES}}, 1e6, 200_000, c=70)
    rate, decay = 0.7 / (shares @ sizes), found["decay"] / 8
    assert found["method"] == "mmpp-g1"
    assert found["mean_wait"] == close(rate * (shares @ sizes ** 2) / 0.6 / 1e6, 1e-9)
    assert rate * shares @ numpy.expm1(decay * sizes) == close(decay, 1e-9)
    factor = 0.3 / (rate * shares @ (sizes * numpy.exp(decay * sizes)) - 1)
    assert found["overflow"] == close(factor * math.exp(-decay * 200_000), 1e-8)


def test_only_the_small_packets_fit():
    """With room for one small packet, those meet Erlang's loss system."""
    classes = {"small": packets("poisson", 3e5, 400), "large": packets("poisson", 2e5, 1000)}
    found = queue(classes, 1e6, 400, small=1, large=1)
    assert [c["loss"] for c in found["classes"]] == close([0.3 / 1.3, 1], 1e-6)


# Akar's Table 4.1, in ms, for 4, 6 ... 28 sources. His (1, 0) is misprinted at 20, 24 and 26.
TABLE_4_1 = {
    (2, 1): [.2192, .331, .476, .674, .972, 1.478, 2.458, 4.514, 8.99, 19.03, 43.4, 119.5, 1002],
    (2, 0): [.2185, .331, .477, .676, .975, 1.486, 2.476, 4.549, 9.05, 19.14, 43.6, 119.7, 1002],
    (1, 1): [.2181, .331, .475, .674, .970, 1.475, 2.449, 4.497, 8.96, 19.00, 43.3, 119.4, 1001],
    (0, 1): [.4348, .659, .947, 1.335, 1.897, 2.787, 4.332, 7.222, 12.94, 24.89, 52.6, 136.2, 1049],
    (1, 0): [0, 0, 0, 0, .002, .038, .268, 1.199, 4.10, 12.02, 33.4, 103.8, 940],
}


@pytest.mark.parametrize("order", TABLE_4_1)
def test_akar_table_4_1(order):
    way = PADE if order == (1, 0) else ()  # the default passes over one that finds no queue
    found = [queue(voice(pade=order), 320e3, 10240, *way, c=count) for count in range(4, 30, 2)]
    assert {(f["method"], f["exact"]) for f in found} == {("pade", False)}
    within = 0.04 if order == (0, 1) else 0.01
    assert [f["mean_wait"] * 1000 for f in found] == approx(TABLE_4_1[order], rel=within, abs=1e-3)


def test_the_order_0_1_is_mmpp_m_1():
    """Akar prints 12.94 ms. Neuts's R, by plain iteration, gives what the solver does."""
    on = numpy.arange(21.0)
    generator = (numpy.diag(on[:0:-1] / 0.65, 1) + numpy.diag(on[1:] / 0.353, -1)) / 625
    generator -= numpy.diag(generator.sum(axis=1))
    rates, eye, r = on / 10, numpy.eye(21), numpy.zeros((21, 21))
    dwell = numpy.linalg.inv(eye + numpy.diag(rates) - generator)
    for _ in range(3000):
        r = (numpy.diag(rates) + r @ r) @ dwell
    pi = stationary(generator)
    wait = pi @ r @ numpy.linalg.solve(eye - r, rates) / (pi @ rates) / 625
    assert queue(voice(pade=[0, 1]), 320e3, 10240, c=20)["mean_wait"] == close(wait, 1e-6)


def test_akar_simulation_column():
    """Table 4.1 again, up to 26 sources."""
    printed = [.2179, .331, .478, .676, .977, 1.483, 2.465, 4.528, 9.05, 19.52, 43.0, 120.3]
    found = [queue(voice(), 320e3, 1024, c=count)["mean_wait"] * 1000 for count in range(4, 28, 2)]
    assert found == close(printed, 0.03)


@pytest.mark.parametrize("count, rates, leave, load, slope", [
    (8, (1200, 800), (1.8, 1.2), 0.9, 0.00845), (4, (3000, 500), (2, 1.5), 0.8, 0.000904)])
def test_shah_heydari_slopes(count, rates, leave, load, slope):
    """Section 4.5, in cells of 53 B. The first is misprinted there as 0.011."""
    classes = {"c": markov([424 * r for r in rates], [[0, leave[0]], [leave[1], 0]], "53B")}
    capacity = 424 * count * (rates[0] * leave[1] + rates[1] * leave[0]) / sum(leave) / load
    for way in ("--method", "slope", "--pade", "2,0"), ("--method", "slope"), PADE:
        found = queue(classes, capacity, 42400, *way, c=count)
        assert found["decay"] * 53 == close(slope, 2e-3)


@pytest.mark.long
def test_the_slope_of_a_million_sources_is_that_of_a_few():
    few = queue(voice(), 320e3, 10240, *PADE, c=20)
    many = queue(voice(), 320e3 * 50_000, 10240, "--method", "slope", c=1_000_000)
    assert many["decay"] == close(few["decay"], 1e-8)


@pytest.mark.parametrize("count, capacity, buffer, overflow", [
    (14, 320e3, 10240, 6.5e-4), (71, 1536e3, 5120, 8.8e-5), (107, 1536e3, 51200, 1e-3)])
def test_reference_limits(count, capacity, buffer, overflow):
    """The rows of tests/data/limits.csv, which are simulated."""
    assert queue(voice(), capacity, buffer, *PADE, c=count)["overflow"] == close(overflow, 0.12)


def assert_agrees_with_simulation(classes, capacity, buffer, method, **counts):
    found = queue(classes, capacity, buffer, **counts)
    seen = plan("simulate", classes, capacity, buffer, "--events", 3_000_000, "--precision", 0,
                **counts)
    low, high = seen["interval"]
    assert found["method"] == method
    assert low - (high - low) / 2 <= found["overflow"] <= high + (high - low) / 2
    assert high - low < 0.3 * found["overflow"]
    for figure in "loss", "mean_wait":
        assert found[figure] == close(seen[figure], 0.02 + 2 * (high - low) / seen["overflow"])
    return found


@pytest.mark.parametrize("seed", range(5))
def test_one_size_against_simulation(seed):
    classes, counts, buffer = random_mix(seed, (1, 6))
    assert_agrees_with_simulation(classes, 1e6, buffer, "matrix-geometric", **counts)


@pytest.mark.parametrize("seed", range(3))
def test_several_sizes_against_simulation(seed):
    sizes = [[{"size": f"{size}bit", "share": 0.5} for size in (250, 1000)]]
    classes, counts, buffer = random_mix(seed, (2, 6), sizes)
    assert_agrees_with_simulation(classes, 1e6, buffer, "mmpp-g1", **counts)


def test_unlike_classes_against_simulation():
    classes = {"a": markov([0, 3e5, 9e5], CYCLE), "b": packets("poisson", 2e5, 250)}
    assert_agrees_with_simulation(classes, 1.2e6, 5500, "mmpp-g1", a=2, b=1)


@pytest.mark.parametrize("on", [1, 0.1], ids=["long bursts", "bursts of one packet"])
def test_hundreds_of_sources_against_simulation(on):
    classes = {"c": onoff(1e4, on, 2 * on, arrivals="poisson", packet="1000bit")}
    assert_agrees_with_simulation(classes, 1e6, 4000, "pade", c=240)


@pytest.mark.parametrize("count, remark", [(30, "in steps of"), (300, "scaled from")])
@pytest.mark.long
def test_approximate_losses_against_simulation(count, remark):
    classes = {"c": onoff(3e5, 0.3, 0.6, arrivals="poisson", packet=SIZES)}
    found = assert_agrees_with_simulation(classes, count * 1.3e5, 50_000, "mmpp-g1", c=count)
    assert remark in found["remark"]


@pytest.mark.parametrize("classes, capacity, counts", [
    (voice(), 1e6, {"c": 40}),
    ({"a": markov([0, 3e5, 9e5], CYCLE)}, 1.3e6, {"a": 3}),
    ({"a": markov([0, 1e6, 2e6], CYCLE)}, 1e6, {"a": 1}),
    ({"a": markov([0, 1e6], [[0, 10], [10, 0]])}, 1e6, {"a": 1}),
    ({"a": markov([1e5, 3e5], [[0, 10], [40, 0]]), "b": markov([2e5, 0], [[0, 3], [1, 0]]),
      **STEADY}, 1e6, {"a": 3, "b": 4, "c": 9}),
    ({"a": markov([1e5, 1e5], [[0, 1], [2, 0]]), "b": markov([2e5, 2e5], [[0, 2], [1, 0]])},
     1e6, {"a": 1, "b": 1}),
], ids=["deep tail", "cycle", "overloads", "rate at capacity", "three classes", "double roots"])
def test_pade_against_the_exact_method(classes, capacity, counts):
    exact, found = (queue(classes, capacity, 12_400, *way, **counts) for way in (EXACT, PADE))
    assert (exact["loss_method"], found["loss_method"]) == ("matrix-geometric", "pade")
    for figure in "overflow", "mean_wait", "decay", "wait_quantiles":
        assert found[figure] == close(exact[figure], 2e-2 if figure == "wait_quantiles" else 1e-6)
    assert ([c["loss"] for c in found["classes"]]
            == close([c["loss"] for c in exact["classes"]], 1e-6))


@pytest.mark.parametrize("transitions, load, places", [
    *(([[0, 0.02], [0.03, 0]], load, 100_000) for load in (0.99, 1, 1.001)),
    (CYCLE, 1, 10_000), (CYCLE, 1 + 1e-9, 100), (CYCLE, 0.8, 100), (CYCLE, 1.5, 100)])
def test_large_buffers_against_the_embedded_chain(transitions, load, places):
    generator = numpy.array(transitions) / 1000
    generator -= numpy.diag(generator.sum(axis=1))
    rates = numpy.arange(len(generator), dtype=float)
    rates *= load / (stationary(generator) @ rates)
    found = queue({"c": markov(rates * 1e6, transitions)}, 1e6, places * 1000, *PADE, c=1)
    assert found["loss"] == close(embedded_loss(generator, rates, places), 1e-5)


@pytest.mark.parametrize("way", [(), PADE])
@pytest.mark.parametrize("percent", [50, 100, 300])
def test_the_smallest_buffers(way, percent):
    load = percent / 100
    for buffer, loss in (1, 1), (999, 1), (1000, load / (1 + load)):
        found = queue(STEADY, 1e6, buffer, *way, c=percent)
        assert found["loss"] == close(loss, 1e-6)
        assert found["overflow"] == close(md1_tail(load, buffer / 1000) if load < 1 else 1, 0.05)


@pytest.mark.parametrize("classes, counts, options, advice", [
    (voice(), {"c": 200}, EXACT, "use the method pade"),
    (voice(), {"c": 100_000}, PADE, "the method slope"),
    (voice(pade=[2, 1]), {"c": 5}, EXACT, "use the method pade"),
    (voice(packet=SIZES), {"c": 5}, PADE, "use the method mmpp-g1"),
    (voice(), {"c": 500}, ("--method", "slope"), "use the method pade"),
    (voice(), {"c": 200}, (*PADE, "--pade", "0,8"), "no valid distribution"),
    (voice(arrivals="periodic"), {"c": 5}, PADE, "needs Poisson arrivals"),
    ({"a": voice(pade=[2, 1])["c"], **voice(pade=[3, 3])}, {"a": 1, "c": 1}, PADE, "--pade"),
])
def test_refusals(classes, counts, options, advice):
    assert advice in queue(classes, 3e6, 10240, *options, status=2, **counts)
