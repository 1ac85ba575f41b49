"""cacplan and the daemon against answers that were computed by other means."""
import csv
import json

import pytest

from programs import DATA, cacplan
from wire import Reason


def table(name):
    lines = (DATA / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


BANDWIDTHS = {link: {row["class"]: float(row[link]) for row in table("bandwidth.csv")}
              for link in ("shallow", "medium", "deep")}


def plan(config, link, cls):
    return cacplan("capacity", "-c", config, link, cls, "--json", status=0).json()


@pytest.mark.parametrize("link, cls", [(k, cls) for k in BANDWIDTHS for cls in BANDWIDTHS[k]])
def test_effective_bandwidth_by_cacplan(link, cls):
    answer = plan(DATA / "bandwidth.yaml", link, cls)
    assert answer["effective_bandwidth"] == pytest.approx(BANDWIDTHS[link][cls], rel=1e-6)


@pytest.mark.parametrize("link", BANDWIDTHS)
def test_effective_bandwidth_by_the_daemon(start_daemon, link):
    client = start_daemon(DATA / "bandwidth.yaml").connect()
    reported = {name: cls.effective_bandwidth for name, cls in client.link(link).classes.items()}
    assert reported == pytest.approx(BANDWIDTHS[link], rel=1e-6)
    for name, expected in BANDWIDTHS[link].items():
        assert client.admit("x", name, link, count=3).ok
        assert client.link(link).used == pytest.approx(3 * expected, rel=1e-6), name
        assert client.release("x")


def configuration(row):
    if row["on_time"]:
        cls = {"model": "onoff", **{key: row[key] for key in ("peak", "on_time", "off_time")}}
    else:
        cls = {"model": "constant", "rate": row["peak"]}
    cls.update({key: row[key] for key in ("arrivals", "packet") if row[key]})
    link = dict(capacity=row["capacity"], buffer=row["buffer"], overflow=float(row["overflow"]))
    return json.dumps({"classes": {"c": cls}, "links": {"a": link}})


@pytest.mark.parametrize("row", table("limits.csv"), ids=lambda row: row["name"])
def test_room_is_safe_and_not_wasteful(start_daemon, row):
    additive, limit = int(row["additive"]), int(row["limit"])
    daemon = start_daemon(configuration(row))
    client = daemon.connect()
    room = client.link("a").classes["c"].room
    assert room <= limit
    if row["arrivals"] == "periodic":
        assert 0.85 * min(additive, limit) <= room <= additive
    else:
        assert room == additive
    assert plan(daemon.config, "a", "c")["room"] == room

    reason = Reason.BANDWIDTH if room == additive else Reason.PACKET_SCALE
    assert client.admit("all", "c", "a", count=room + 1).refusal == (reason, "a", room)
    assert client.admit("all", "c", "a", count=room).ok
    assert client.admit("more", "c", "a").refusal == (reason, "a", 0)
