"""The many-sources policy and token buckets: safe, not wasteful, and explained."""
import json
import sys
from xml.etree import ElementTree

import pytest

from programs import SOURCE, cacplan
from test_reference import configuration, table
from wire import Outcome, Reason

sys.path.insert(0, str(SOURCE / "tests/validate"))

import exact_limits  # noqa: E402

BURSTS = {"model": "onoff", "peak": "100Mbit/s", "on_time": "10ms", "off_time": "190ms"}
VOICE = {"model": "onoff", "peak": "64kbit/s", "on_time": "352ms", "off_time": "650ms",
         "arrivals": "periodic", "packet": "160B"}
POLICED = {"model": "bucket", "peak": "10Mbit/s", "rate": "1Mbit/s", "bucket": "90kbit"}


def network(classes, **link):
    link = {"capacity": "1Gbit/s", "buffer": "5ms", "overflow": 1e-6, "policy": "many-sources",
            **link}
    return json.dumps({"classes": classes, "links": {"a": link}}, ensure_ascii=False)


def plan(config, command, *args, status=0):
    return cacplan(command, "-c", "/dev/stdin", "a", *args, input=config, status=status)


def capacity(config, *args):
    return plan(config, "capacity", *args, "--json").json()


def test_reference_links_are_filled_nearly_to_their_limits():
    shares = {row["name"]: capacity(configuration(row), "c", "--policy", "many-sources")["room"]
              / int(row["limit"]) for row in table("limits.csv")}
    assert all(0.85 <= share <= 1 for share in shares.values()), shares
    assert sum(shares.values()) / len(shares) >= 0.96


@pytest.mark.parametrize("family", exact_limits.FAMILIES)
def test_never_above_the_exact_limit(family):
    results = list(exact_limits.compare(family, 12, seed=7))
    assert [r for r in results if r.room > r.limit] == []
    if family == "onoff":
        assert all(r.room >= 0.8 * r.limit for r in results)


def test_the_exact_solution_meets_a_reference_value():
    assert exact_limits.onoff_overflow(72, 10 / 190, 10, 5) == pytest.approx(9.10579623e-07)


@pytest.mark.parametrize("period, buffer, target, limit", [
    (82.65, 2.7892, 1.4376e-8, 2), (9.2147, 8.22944, 1.9266e-10, 8), (4.8248, 0.8644, 0.02717, 0)])
def test_a_few_packets_that_barely_overflow_get_no_allowance(period, buffer, target, limit):
    assert exact_limits.ndd1_tail(limit + 1, period, buffer) > target
    model = "model: constant, rate: 1Mbit/s, arrivals: periodic, packet: 1Mbit"
    assert capacity(exact_limits.config(model, period, buffer, target), "x")["room"] == limit


def test_the_daemon_agrees_with_the_plan_and_explains(start_daemon):
    config = network({"bursts": BURSTS, "voice": VOICE})
    daemon = start_daemon(config)
    client = daemon.connect()
    assert client.admit("v", "voice", "a", count=5000).ok
    planned = capacity(config, "bursts", "--with", "voice=5000")
    room = planned["room"]
    assert room > 3 * planned["room_by_policy"]["additive"]
    refusal = client.admit("b", "bursts", "a", count=2**32 - 1).refusal
    assert refusal == (Reason.BANDWIDTH, "a", room)
    assert client.admit("b", "bursts", "a", count=room).ok
    assert client.admit("c", "bursts", "a").refusal == (Reason.BANDWIDTH, "a", 0)

    link = daemon.cacctl("link", "a", "--json", status=0).json()
    assert {key: link[key] for key in planned["when_full"]} == planned["when_full"]
    assert 1e-7 < link["estimated_overflow"] <= 1e-6 and 0.005 < link["time_scale"] < 0.1
    assert 0.97e9 < link["used"] <= 1e9 and link["state"] == "open"
    assert client.release("b")
    shown = daemon.cacctl("link", "a", "--json", status=0).json()["classes"][0]
    assert (shown["room"], shown["room_by_policy"]) == (room, planned["room_by_policy"])


def test_a_link_loaded_beyond_its_capacity_is_sure_to_overflow(start_daemon):
    daemon = start_daemon(network({"bursts": BURSTS}))
    daemon.cacctl("admit", "x", "bursts", "a", "--count", 201, "--force", status=0)
    assert daemon.cacctl("link", "a", "--json", status=0).json()["estimated_overflow"] == 1


def test_a_reload_changes_the_policy_and_keeps_what_is_held(start_daemon):
    daemon = start_daemon(network({"bursts": BURSTS}, policy="additive"))
    client = daemon.connect()
    rooms = daemon.cacctl("link", "a", "--json", status=0).json()["classes"][0]["room_by_policy"]
    assert rooms["additive"] == 15 and 61 < rooms["many-sources"] <= 72
    assert not client.admit("x", "bursts", "a", count=16).ok
    assert "additive -> many-sources" in daemon.reload(network({"bursts": BURSTS})).text
    assert client.admit("x", "bursts", "a", count=rooms["many-sources"]).ok
    result = daemon.reload(network({"bursts": BURSTS}, policy="additive"))
    assert result.outcome == Outcome.APPLIED and "overbooked" in result.text
    assert client.link("a").overbooked and client.link("a").connections == rooms["many-sources"]


def test_like_links_share_tables_and_a_reload_makes_only_new_ones(start_daemon):
    def config(peak):
        links = {f"l{i}": {"capacity": f"{1 + i % 3}Gbit/s", "buffer": "5ms", "overflow": 1e-6,
                           "policy": "many-sources"} for i in range(300)}
        return json.dumps({"classes": {"voice": VOICE, "x": {**BURSTS, "peak": peak}},
                           "links": links})

    assert "3 of 6 prices" in start_daemon(config("9Mbit/s")).reload(config("8Mbit/s")).text


def test_too_many_tables_are_refused_at_once():
    links = {f"l{i}": {"capacity": f"{1 + i}Mbit/s", "buffer": "5ms", "overflow": 1e-6,
                       "policy": "many-sources"} for i in range(2001)}
    config = json.dumps({"classes": {f"c{i}": BURSTS for i in range(10)}, "links": links})
    assert "limit of 20000 tables" in plan(config, "capacity", "c0", status=2).stderr


@pytest.mark.parametrize("policy", ["additive", "many-sources"])
def test_exact_fits_still_fit(policy):
    unit = {"model": "constant", "rate": "64kbit/s"}
    for buffer in "0", "5ms", "1h":
        assert capacity(network({"c": unit}, buffer=buffer, policy=policy), "c")["room"] == 15625


def test_a_bucket_costs_its_lossless_rate_only_among_buckets():
    # At 10 Mbit/s it empties in 10 ms. Served at 5 Mbit/s it has then queued 10 ms of that.
    alone = capacity(network({"p": POLICED}, buffer="10ms", policy="additive"), "p")
    assert (alone["effective_bandwidth"], alone["mean"], alone["room"]) == (5e6, 1e6, 200)
    assert alone["when_full"]["estimated_overflow"] == 0
    assert 600 < alone["room_by_policy"]["many-sources"] < 1000
    deep = capacity(network({"p": POLICED}, buffer="1s", policy="additive"), "p")
    assert (deep["effective_bandwidth"], deep["room"]) == (1e6, 1000)
    mixed = capacity(network({"p": POLICED, "v": VOICE}, buffer="10ms", policy="additive"), "p")
    assert (mixed["effective_bandwidth"], mixed["room"]) == (1e7, 100)


@pytest.mark.parametrize("depth", range(80, 100, 3))
def test_one_bucket_is_refused_just_below_its_worst_backlog(depth):
    classes = {"p": {**POLICED, "bucket": f"{depth}kbit"}, "v": VOICE}
    backlog = depth * 1000 * (10 - 4) / (10 - 1)
    for share, room in (0.995, 0), (1.25, 1):
        config = network(classes, capacity="4Mbit/s", buffer=f"{share * backlog}bit")
        assert capacity(config, "p")["room"] == room


def test_a_bucket_faster_than_its_peak_is_refused():
    error = plan(network({"p": {**POLICED, "rate": "11Mbit/s"}}), "capacity", "p", status=2).stderr
    assert "classes.p.rate" in error and "10 Mbit/s" in error


@pytest.mark.long
def test_regular_bursts_are_guarded_like_periodic_packets():
    """Their effective bandwidth is near their mean, yet bursts that coincide fill the buffer."""
    def period(mean):
        return {"mean": mean, "m2": 1.07, "m3": 1.22}

    regular = {"model": "onoff", "peak": "100Mbit/s", "on_time": period("0.1ms"),
               "off_time": period("99.9ms")}
    config = network({"r": regular}, capacity="100Mbit/s", buffer="100kbit", overflow=1e-3,
                     policy="additive")
    answer = capacity(config, "r")
    by_sum = int(1e8 / answer["effective_bandwidth"])
    for count in by_sum, answer["room"]:
        simulated = plan(config, "simulate", f"r={count}", "--events", 8_000_000, "--json").json()
        assert (simulated["verdict"] == "above") == (count == by_sum)


@pytest.mark.parametrize("policy", ["additive", "many-sources"])
@pytest.mark.parametrize("buffer", ["5ms", "625kB"])
def test_size_gives_the_least_that_will_do(policy, buffer):
    classes = {"b": BURSTS, "v": VOICE}
    link = {"policy": policy, "buffer": buffer}
    least = plan(network(classes, **link), "size", "b=90", "v=2000", "--json").json()
    for key, unit in ("capacity", "bit/s"), ("buffer", "B"):
        for share in 1, 0.999:
            config = network(classes, **{**link, key: f"{share * least[key]!r}{unit}"})
            assert (capacity(config, "b", "--with", "v=2000")["room"] >= 90) == (share == 1)


def test_size_at_the_extremes():
    config = network({"c": {"model": "constant", "rate": "1Mbit/s"}, "b": BURSTS})
    exact = plan(config, "size", "c=10", "--json").json()
    assert (exact["capacity"], exact["buffer"]) == (1e7, 0)
    assert plan(config, "size", "b=201", "--json").json()["buffer"] is None
    assert "none will do" in plan(config, "size", "b=201").stdout
    assert "empty" in plan(config, "size", "b=0", status=2).stderr


def test_the_plot_shows_three_regions_and_odd_names_as_text(folder):
    odd = f"`touch {folder}/ran` @m \"q' <b>&_x^2 \\n é"
    picture = folder / "|a 'plot'.svg"
    plan(network({"voice": VOICE, odd: BURSTS}), "capacity", "voice", "--plot", picture)
    texts = {"".join(element.itertext()).strip() for element in ElementTree.parse(picture).iter()
             if element.tag.endswith("text")}
    assert {"peak rate", "additive", "many-sources", "voice", odd} <= texts
    assert not (folder / "ran").exists()


def test_a_plot_that_cannot_be_made_says_why(folder):
    two = network({"v": VOICE, "b": BURSTS})
    assert "only one" in plan(network({"v": VOICE}), "capacity", "v", "--plot", folder / "p.svg",
                              status=2).stderr
    assert "no/p.svg" in plan(two, "capacity", "v", "--plot", folder / "no/p.svg", status=3).stderr
    assert "gnuplot-nox" in cacplan("capacity", "-c", "/dev/stdin", "a", "v", "--plot",
                                    folder / "p.svg", input=two, env={"PATH": str(folder)},
                                    status=3).stderr


@pytest.mark.parametrize("regular", [
    {"model": "constant", "rate": "1kbit/s", "arrivals": "periodic", "packet": "1kbit"},
    {"model": "onoff", "peak": "1Mbit/s", "on_time": {"mean": "1ms", "m2": 1.07, "m3": 1.22},
     "off_time": {"mean": "999ms", "m2": 1.07, "m3": 1.22}}], ids=["packets", "bursts"])
@pytest.mark.long
def test_regular_traffic_on_a_nearly_full_link_pays_its_toll(regular):
    """Without it, these links overflow more often than promised."""
    noise = {"model": "constant", "rate": "20bit/s", "arrivals": "poisson", "packet": "100bit"}
    config = network({"r": regular, "n": noise}, capacity="40kbit/s", buffer="11kbit",
                     overflow=0.02)
    room = capacity(config, "n", "--with", "r=30")["room"]
    simulated = plan(config, "simulate", "r=30", f"n={room}", "--events", 20_000_000,
                     "--json").json()
    assert simulated["load"] > 0.95 and simulated["overflow"] <= 0.02


@pytest.mark.parametrize("words", [["size", "t=200"], ["capacity", "t"]])
def test_buckets_at_their_peaks_are_pointed_out(words):
    mixed = {"t": POLICED, "v": VOICE}
    assert "costs its peak" in plan(network(mixed, policy="additive"), *words).stdout
    for config in network(mixed), network({"t": POLICED}, policy="additive"):
        assert "costs its peak" not in plan(config, *words).stdout
