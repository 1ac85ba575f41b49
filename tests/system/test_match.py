"""cacplan match against the tables of Shah-Heydari's thesis, and the queue of a match."""
import json
import math

import numpy
import pytest

from programs import cacplan

CELL = 384
VOICE = {"model": "onoff", "peak": "64kbit/s", "on_time": "352ms", "off_time": "650ms",
         "arrivals": "periodic", "packet": "48B"}
LINKS = {"l": {"capacity": "2.5Mbit/s", "buffer": "50ms", "overflow": 1e-4}}


def mmpp(high, low, falling, rising):
    return {"model": "markov", "rates": [f"{high * CELL}bit/s", f"{low * CELL}bit/s"],
            "transitions": [[0, falling], [rising, 0]], "arrivals": "poisson", "packet": "48B"}


def plan(command, model, count, *words, status=0):
    return cacplan(command, "-c", "/dev/stdin", "l", f"a={count}", *words, status=status,
                   input=json.dumps({"classes": {"a": model}, "links": LINKS}))


def match(model, count, method, *words):
    """λ₁, λ₂, r₁ and r₂, in cells and seconds."""
    part, = plan("match", model, count, "--method", method, "--json",
                 *words).json()["matches"][0]["parts"]
    return [rate / CELL for rate in part["rates"]] + part["leaving"]


def test_table_3_5():
    assert match(VOICE, 100, "sigma") == pytest.approx([6651.7, 5359.6, 20.9298, 13.0209], rel=1e-3)
    assert match(VOICE, 100, "idc") == pytest.approx([6651.7, 5359.6, 1.7333, 1.0783], rel=1e-3)
    moment = match(VOICE, 100, "moment", "--lag", "0.5s")
    assert moment[:3] == pytest.approx([6670.2, 5155.4, 2.1858], rel=0.02)
    # By inverting the transforms (3.7) term by term. The table has 1.8767 for the last.
    assert moment == pytest.approx([6652.9, 5099.6, 2.2051, 2.0886], rel=0.01)


def test_table_4_1():
    assert match(mmpp(800, 300, 2.4, 1.6), 6, "moment") == pytest.approx(
        [3652.1, 2447.9, 2.1661, 1.8339], rel=1e-4)


@pytest.mark.parametrize("row, times", [
    ((6651.7, 5359.6, 1.7333, 1.0783), 1), ((6107.0, 5698.4, 1.7333, 1.0783), 0.1),
    ((8374.1, 4288.1, 1.7333, 1.0783), 10), ((13821.0, 899.705, 173.3264, 107.8307), 1),
    ((6107.0, 5698.4, 0.1733, 0.1078), 1), ((8374.1, 4288.1, 17.3326, 10.783), 1),
    ((7841.9, 5656.5, 2.556, 0.2556), 1), ((6053.8, 3868.4, 0.2556, 2.556), 1)])
def test_tables_3_1_to_3_3(row, times):
    found = plan("match", mmpp(*row), 1, "--json").json()
    assert found["mean"] / CELL == pytest.approx(5855, rel=1e-3)
    assert found["idc"] - 1 == pytest.approx(47.95 * times, rel=2e-3)


def test_the_asymptotic_match_has_the_top_eigenvalue_of_the_overload():
    busy = numpy.arange(37, 101)
    down, up = busy / 0.352, (100 - busy) / 0.65
    generator = numpy.diag(-down - up) + numpy.diag(up[:-1], 1) + numpy.diag(down[1:], -1)
    assert match(VOICE, 100, "asymptotic")[2] == pytest.approx(
        -numpy.linalg.eigvals(generator).real.max(), rel=1e-6)


def test_a_crowd_splits_like_a_normal_distribution():
    count, on = 10 ** 8, 0.352 / 1.002
    high, low, *_ = match(VOICE, count, "sigma")
    deviation = math.sqrt(count * on * (1 - on)) * 64e3 / CELL
    assert high - low == pytest.approx(2 * deviation * math.sqrt(2 / math.pi), rel=1e-3)


def test_a_configuration_takes_the_printed_classes():
    model = {"model": "sum", "parts": [
        VOICE, {**mmpp(800, 300, 2.4, 1.6), "packet": {"64B": 3, "200B": 1}, "pade": [2, 1]}]}
    printed = plan("match", model, 20, "--method", "all", "--name", "a: b")
    assert "sigma" in printed.stderr
    text = f"{printed.stdout}links: {json.dumps(LINKS)}\n"
    found = plan("match", model, 20, "--method", "all", "--name", "a: b", "--json").json()
    assert len(found["matches"]) == 4
    for one in found["matches"]:
        priced = cacplan("capacity", "-c", "/dev/stdin", "l", one["name"], "--json", input=text,
                         status=0).json()
        assert priced["mean"] == pytest.approx(found["mean"])
        assert priced["effective_bandwidth"] == pytest.approx(one["effective_bandwidth"])


@pytest.mark.parametrize("model, count, words, advice", [
    (VOICE, 0, [], "above 0"), (VOICE, 10 ** 11, [], "up to"),
    (VOICE, 9, ["--method", "best"], "sigma"), (VOICE, 9, ["--lag", "1ms"], "longer lag"),
    (VOICE, 9, ["--split", "capacity"], "--method"),
    (VOICE, 9, ["--method", "idc", "--split", "peak"], "neither mean nor capacity"),
    (VOICE, 9, ["--method", "idc", "--split", "capacity"], "--split mean"),
    ({**VOICE, "on_time": "3ms", "off_time": "1ms"}, 9, [], "sigma method"),
    ({**VOICE, "on_time": {"mean": "1s", "m2": 5, "m3": 60}}, 9, [], "two states")])
def test_refusals_say_what_would_do(model, count, words, advice):
    assert advice in plan("match", model, count, *words, status=2).stderr


def test_the_queue_of_a_match_is_near_that_of_its_sources():
    model = mmpp(1000, 100, 3, 2)
    exact = plan("queue", model, 13, "--json").json()
    found = plan("queue", model, 13, "--method", "match-moment", "--json").json()
    assert exact["exact"] and not found["exact"]
    assert found["mean_wait"] == pytest.approx(exact["mean_wait"], rel=0.15)
    assert found["overflow"] == pytest.approx(exact["overflow"], rel=0.3)


def test_akar_figure_4_5_splits_at_the_capacity():
    lan = {"model": "onoff", "peak": "10Mbit/s", "mean": "1Mbit/s", "burst": "16250B",
           "arrivals": "periodic", "packet": "48B"}
    link = {"capacity": "135.85Mbit/s", "buffer": "4800B", "overflow": 1e-6}
    found, unmatched = (
        cacplan("queue", "-c", "/dev/stdin", "l", "a=40", "--json", "--method", *words, status=0,
                input=json.dumps({"classes": {"a": lan}, "links": {"l": link}})).json()
        for words in (["match-asymptotic", "--split", "capacity"], ["periodic"]))
    assert found["loss"] == pytest.approx(4e-7, rel=0.05)
    assert found["loss"] == pytest.approx(unmatched["loss"], rel=0.25)


def test_a_split_at_the_capacity_has_the_mean_rate_of_an_overload():
    on = 0.352 / 1.002
    chances = {n: math.comb(80, n) * on**n * (1 - on)**(80 - n) for n in range(40, 81)}
    busy = sum(n * chance for n, chance in chances.items()) / sum(chances.values())
    assert match(VOICE, 80, "asymptotic", "--split", "capacity")[0] == pytest.approx(
        busy * 64e3 / CELL)
