"""The slotted solvers against their own models, worked out the long way, and the simulator."""
import itertools
import json

import numpy
import pytest

from programs import cacplan

CELL = 1000


def mmbp(alpha, beta, falling, rising, **keys):
    return {"model": "bernoulli", "slot": "1s", "packet": f"{CELL}bit",
            "probabilities": [alpha, beta],
            "transitions": [[1 - falling, falling], [rising, 1 - rising]], **keys}


def steady(chance):
    return {"model": "bernoulli", "slot": "1s", "packet": f"{CELL}bit", "probabilities": [chance],
            "transitions": [[1]]}


def plan(command, loads, service, buffer, *words, status=0):
    """`loads` are (model, count). The service a slot, and the buffer, are in packets."""
    link = {"capacity": f"{service * CELL}bit/s", "buffer": f"{buffer * CELL}bit", "overflow": 1e-3}
    classes = {f"c{i}": model for i, (model, _) in enumerate(loads)}
    counts = [f"c{i}={count}" for i, (_, count) in enumerate(loads)]
    return cacplan(command, "-c", "/dev/stdin", "l", *counts, *words, "--json", status=status,
                   input=json.dumps({"classes": classes, "links": {"l": link}})).json()


def simulate(loads, service, buffer, events=1_000_000):
    return plan("simulate", loads, service, buffer, "--events", events, "--precision", 0)


def slot_outcomes(models):
    """Each source on its own: (phase, chance, packets from each source)."""
    for phase, states in enumerate(itertools.product(*(m["probabilities"] for m in models))):
        choices = [[(0, 1 - chance), *((int(n), chance * share)
                                       for n, share in model.get("batch", {1: 1}).items())]
                   for model, chance in zip(models, states)]
        for sent in itertools.product(*choices):
            yield phase, numpy.prod([c for _, c in sent]), numpy.array([n for n, _ in sent])


def recursion(models, service, limit):
    """Ng's (40) as one matrix. Returns each source's loss, the mean wait, and P(backlog > x)."""
    moves = numpy.ones((1, 1))
    for model in models:
        moves = numpy.kron(moves, model["transitions"])
    n, outcomes = len(moves), list(slot_outcomes(models))
    chain = numpy.zeros((limit + 1, n, limit + 1, n))
    for queue, (phase, chance, sent) in itertools.product(range(limit + 1), outcomes):
        after = min(max(queue - service, 0) + sent.sum(), limit)
        chain[queue, phase, after] += chance * moves[phase]
    equations = chain.reshape((limit + 1) * n, -1).T - numpy.eye((limit + 1) * n)
    equations[0] = 1
    law = numpy.linalg.solve(equations, numpy.eye(len(equations))[0]).reshape(-1, n)
    left = numpy.maximum(numpy.arange(limit + 1) - service, 0)
    lost = arrived = waited = 0
    for phase, chance, sent in outcomes:
        weights, total = law[:, phase] * chance, sent.sum()
        arrived += weights.sum() * sent
        lost += weights @ numpy.maximum(left + total - limit, 0) * sent / max(total, 1)
        waited += weights @ (total * left + total * (total - 1) / 2)
    return (lost / arrived, waited / arrived.sum() / service,
            lambda x: law.sum(1) @ numpy.clip((numpy.arange(limit + 1) - x) / service, 0, 1))


VIDEO = mmbp(0.7, 0.1, 0.2, 0.1)
VOICE = mmbp(0.4, 0, 0.3, 0.2)
BATCHED = mmbp(0.5, 0.05, 0.25, 0.125, batch={1: 0.5, 4: 0.5})
RING = {**steady(0), "probabilities": [0.9, 0.3, 0],
        "transitions": [[0.5, 0.5, 0], [0, 0.6, 0.4], [0.2, 0.1, 0.7]]}


@pytest.mark.parametrize("loads, service, buffer", [
    ([(VIDEO, 2)], 1, 6), ([(VIDEO, 1), (VOICE, 1)], 1, 2), ([(BATCHED, 1)], 1, 13),
    ([(BATCHED, 1), (VOICE, 2)], 2, 9), ([(RING, 2), (steady(0.5), 1)], 2, 5),
    ([(BATCHED, 2)], 5, 3)])
def test_aligned_slots_follow_the_recursion(loads, service, buffer):
    found = plan("queue", loads, service, buffer, "--method", "mmbp")
    models = [model for model, count in loads for _ in range(count)]
    losses = recursion(models, service, buffer)[0]
    _, wait, tail = recursion(models, service, 1000 // 2 ** len(models) if len(models) < 3 else 50)
    assert found["mean_wait"] == pytest.approx(wait, rel=1e-4)
    assert found["overflow"] == pytest.approx(tail(buffer), rel=1e-4)
    assert [load["loss"] for load in found["classes"]] == pytest.approx(
        [losses[models.index(model)] for model, _ in loads], rel=1e-6)


def test_a_lone_source_is_solved_exactly():
    loads = [(BATCHED, 1)]
    found, seen = plan("queue", loads, 1, 7.5), simulate(loads, 1, 7.5)
    assert (found["method"], found["exact"]) == ("mmbp", True)
    for figure in "overflow", "loss", "mean_wait":
        assert found[figure] == pytest.approx(seen[figure], rel=0.05)


@pytest.mark.parametrize("loads, service, buffer", [
    ([(VIDEO, 12)], 4.5, 12), ([(BATCHED, 3), (VOICE, 2)], 3, 20), ([(steady(0.3), 200)], 80, 6)])
def test_spread_slots_are_close_to_the_simulation(loads, service, buffer):
    found = plan("queue", loads, service, buffer, "--method", "mmbp-phased")
    seen = simulate(loads, service, buffer, 2_000_000)
    assert not found["exact"]
    assert found["overflow"] == pytest.approx(seen["overflow"], rel=0.2)
    assert found["mean_wait"] == pytest.approx(seen["mean_wait"], rel=0.1)
    assert 0.6 < found["loss"] / seen["loss"] < 2


@pytest.mark.parametrize("chance", [1, 0.8])
def test_sources_whose_peaks_fit_are_solved_at_whole_packets(chance):
    loads = [(steady(chance), 6)]
    found, seen = plan("queue", loads, 6, 2), simulate(loads, 6, 2)
    assert found["overflow"] == pytest.approx(seen["overflow"], rel=0.05)
    assert found["mean_wait"] == pytest.approx(seen["mean_wait"], rel=0.05)


def test_sources_that_strictly_alternate_are_averaged_over_their_distances():
    """Slots bring 4, 3, 2, 1 or 0 packets with binomial chances, and only 4 leave a backlog."""
    found = plan("queue", [(mmbp(1, 0, 1, 1), 4)], 3, 2, "--method", "mmbp")
    assert found["overflow"] == pytest.approx(2 / 3 / 16 + 1 / 3 * 4 / 16)


def test_a_huge_buffer_follows_the_closed_form():
    """Two sources step by ±1, so the queue is geometric with the ratio of those chances."""
    chance, limit = 0.499999, 5_000_000
    ratio = (chance / (1 - chance)) ** 2
    full = ratio ** (limit - 1) * (1 - ratio) / (1 - ratio ** limit)
    found = plan("queue", [(steady(chance), 2)], 1, limit, "--method", "mmbp")
    assert found["loss"] == pytest.approx(full * chance / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", ["mmbp", "mmbp-phased"])
def test_an_overload_loses_its_excess(method):
    found = plan("queue", [(VIDEO, 5)], 1, 1e9, "--method", method)
    assert (found["overflow"], found["loss"]) == (1, pytest.approx(1 - 1 / 1.5))


@pytest.mark.parametrize("loads, service", [
    ([(VOICE, 100)], 20), ([(VOICE, 2), ({**VOICE, "slot": "2s"}, 2)], 1)])
def test_what_is_out_of_reach_goes_to_a_method_that_will_do(loads, service):
    refusal = plan("queue", loads, service, 10, "--method", "mmbp", status=2)
    assert "--method mmbp-poisson" in refusal["error"]
    found = plan("queue", loads, service, 10, "--method", "mmbp-poisson")
    assert 0.5 < found["mean_wait"] / simulate(loads, service, 10)["mean_wait"] < 2.5
