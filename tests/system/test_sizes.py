"""Mixes of packet sizes, and batches, in admission and in the simulator."""
import json
import math

import pytest

from programs import cacplan

IMIX = {512: 7 / 12, 4608: 4 / 12, 12000: 1 / 12}
POISSON = {"model": "constant", "rate": "10kbit/s", "arrivals": "poisson",
           "packet": {"64B": 7, "576B": 4, "1500B": 1}}
BATCHES = {"model": "bernoulli", "slot": "100ms", "packet": "1000bit", "batch": {"1": 3, "6": 1},
           "probabilities": [0.4], "transitions": [[1]]}


def plan(command, model, buffer, *words, capacity=1e6, target=1e-3):
    link = {"capacity": f"{capacity}bit/s", "buffer": f"{buffer}bit", "overflow": target}
    text = json.dumps({"classes": {"a": model}, "links": {"l": link}})
    return cacplan(command, "-c", "/dev/stdin", "l", *words, "--json", input=text, status=0).json()


def simulate(model, buffer, count, events=400_000, **link):
    return plan("simulate", model, buffer, f"a={count}", "--events", events, "--precision", 0,
                **link)


def moment(power):
    return sum(share * bits ** power for bits, share in IMIX.items())


def test_effective_bandwidths_use_the_transform_of_the_mix():
    theta = math.log(1000) / 40_000
    gain = sum(share * math.expm1(theta * bits) for bits, share in IMIX.items())
    assert plan("capacity", POISSON, 40_000, "a")["effective_bandwidth"] == pytest.approx(
        10e3 / moment(1) * gain / theta)

    slot = 0.6 + 0.3 * math.exp(theta * 1000) + 0.1 * math.exp(theta * 6000)
    found = plan("capacity", BATCHES, 40_000, "a")
    assert found["effective_bandwidth"] == pytest.approx(math.log(slot) / (theta * 0.1))
    assert found["mean"] == pytest.approx(9000)


def test_the_simulated_wait_is_that_of_pollaczek_and_khinchine():
    wait = 0.6 / (1 - 0.6) * moment(2) / (2 * moment(1)) / 1e6
    assert simulate(POISSON, 40_000, 60)["mean_wait"] == pytest.approx(wait, rel=0.03)


def test_a_batch_waits_and_is_lost_packet_by_packet():
    """Each batch finds the queue empty. Of 9 packets, 2 are lost, and 15 places are waited."""
    found = simulate(BATCHES, 4000, 1)
    assert found["loss"] == pytest.approx(2 / 9, rel=0.02)
    assert found["mean_wait"] == pytest.approx(15 / 9 * 1e-3, rel=0.02)
    assert found["overflow"] == pytest.approx(0.1 * 2e-3 / 0.1, rel=0.03)


@pytest.mark.parametrize("policy", ["additive", "many-sources"])
def test_the_waiver_goes_by_the_largest_batch(policy):
    assert plan("capacity", BATCHES, 18_000, "a", "--policy", policy, target=1e-100)["room"] == 3


@pytest.mark.parametrize("policy", ["additive", "many-sources"])
@pytest.mark.parametrize("model", [POISSON, BATCHES])
def test_a_filled_link_keeps_its_promise_and_is_not_idle(model, policy):
    room = plan("capacity", model, 40_000, "a", "--policy", policy, target=1e-2)["room"]
    assert 2e-3 < simulate(model, 40_000, room, 1_500_000)["overflow"] < 1e-2
