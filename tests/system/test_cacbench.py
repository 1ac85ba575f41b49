"""cacbench, checked against the daemon's ledger. Nothing here depends on speed."""
import contextlib
import json
import subprocess
from signal import SIGCONT, SIGINT, SIGKILL, SIGSTOP, SIGTERM

import pytest

from programs import CACBENCH, TEN_SLOTS, environment, run, wait_until, words
from wire import PATIENCE

ROOMY = TEN_SLOTS.replace("10Mbit/s", "1Tbit/s")


def cacbench(daemon, line, status=0):
    return run(CACBENCH, "-s", daemon.socket, "--json", *line.split(), status=status).json()


@contextlib.contextmanager
def holding(daemon, count):
    """A long run, from the time that it has built up about `count` reservations."""
    command = [CACBENCH, "-s", daemon.socket, "--json", "unit", "a", "--hold", count, "--depth", 2,
               "--time", "1h"]
    with subprocess.Popen(words(command), env=environment(), stdout=subprocess.PIPE) as process:
        try:
            client = daemon.connect()
            wait_until(lambda: client.link("a").reservations > 0.9 * count, "the build-up")
            yield process
        finally:
            process.kill()


def serial_of(id):
    digits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_."
    return sum(digits.index(digit) << 6 * i for i, digit in enumerate(reversed(id[-7:])))


def test_counts_agree_with_the_ledger(start_daemon):
    daemon = start_daemon(ROOMY)
    report = cacbench(daemon, "unit a c --clients 1 --depth 7 --hold 100 --time 100ms --keep")
    held = daemon.connect().list()

    assert report["built_up"] == 100 and report["released"] > 0
    assert len(held) == report["left"] == 100 + report["accepted"] - report["released"]
    assert 100 - 7 <= len(held) <= 100
    # The oldest went first, so the ids that are left tell how many came and went.
    assert sorted(map(serial_of, held)) == list(range(report["released"], 100 + report["accepted"]))
    assert report["changes"] == report["replies"] == report["accepted"] + report["released"]
    assert report["changes_per_second"] == pytest.approx(report["changes"] / report["seconds"])
    latency = report["latency"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]
    assert latency["max"] <= report["seconds"]


def test_fills_add_up_and_stay(start_daemon):
    daemon = start_daemon(ROOMY)
    first = cacbench(daemon, "unit a b --fill 101 --clients 3 --lease 1h")
    second = cacbench(daemon, "unit c --fill 2")
    client = daemon.connect()

    held = client.list(owner=first["owner"]).values()
    assert len(held) == first["accepted"] == first["left"] == 101
    assert {(len(r.id), r.lease_ms, *r.links) for r in held} == {(16, 3600000, "a", "b")}
    assert len(client.list(owner=second["owner"])) == 2


def test_a_pipeline_deeper_than_the_socket_buffer(start_daemon):
    link = "x" * 255
    daemon = start_daemon(ROOMY.replace("  a:", f"  {link}:"))
    assert cacbench(daemon, f"unit {link} --fill 5000 --clients 1 --depth 4096")["left"] == 5000
    assert daemon.connect().link(link).reservations == 5000


@pytest.mark.parametrize("load", ["--hold 500", "", "--probe"])
def test_it_releases_its_own_and_no_others(start_daemon, load):
    daemon = start_daemon(ROOMY)
    client = daemon.connect()
    assert client.admit("bystander", "unit", "a").ok
    report = cacbench(daemon, f"unit a b --time 50ms {load}")
    assert report["changes"] > 0 and report["left"] == 0
    assert list(client.list()) == ["bystander"]


@pytest.mark.parametrize("number", [SIGINT, SIGTERM])
def test_it_cleans_up_when_interrupted(start_daemon, number):
    daemon = start_daemon(ROOMY)
    with holding(daemon, 1000) as process:
        process.send_signal(number)
        report = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert process.returncode == 0 and report["interrupted"]
    assert daemon.connect().list() == {}


def test_rejections_are_not_changes(daemon, client):
    report = cacbench(daemon, "unit a b --fill 25", status=1)
    assert (report["accepted"], report["rejected"], report["changes"]) == (10, 15, 10)

    report = cacbench(daemon, "unit c a --time 50ms")
    assert report["rejected"] == report["replies"] > 0
    assert report["changes"] == report["changes_per_second"] == 0
    assert len(client.list()) == 10


def test_ping_changes_nothing(daemon):
    result = run(CACBENCH, "--ping", "--time", "50ms", env={"CAC_SOCKET": str(daemon.socket)},
                 status=0)
    assert "pings a second" in result.stdout and "p99.9" in result.stdout
    report = cacbench(daemon, "--ping --time 50ms")
    assert report["replies"] > 0 and report["changes"] == 0


@pytest.mark.parametrize("line, cause", [
    ("unit", "CLASS LINK"),
    ("unit a a", "'a' is given twice"),
    ("unit a --clients 0", "--clients"),
    ("unit a --depth 4097", "--depth"),
    ("unit a --time 5", "--time"),
    ("unit a --time 0", "--time"),
    ("unit a --fill 5 --hold 5", "--hold does not go with --fill"),
    ("unit a --ping", "--ping takes no"),
    ("unit a --speed 3", "--speed"),
])
def test_bad_options_are_refused_before_connecting(folder, line, cause):
    assert cause in run(CACBENCH, "-s", folder / "absent", *line.split(), status=2).stderr


def test_an_unknown_link_ends_the_run(daemon):
    assert "nowhere" in cacbench(daemon, "unit a nowhere --time 1h", status=2)["error"]


def test_an_absent_daemon_is_status_3(folder):
    assert "cannot connect" in run(CACBENCH, "-s", folder / "absent", "--ping", status=3).stderr


def test_a_silent_daemon_is_status_3(daemon):
    daemon.signal(SIGSTOP)
    try:
        assert "no reply" in cacbench(daemon, "unit a --time 1h --timeout 50ms", status=3)["error"]
    finally:
        daemon.signal(SIGCONT)


def test_a_lost_daemon_is_status_3_and_names_what_is_left(start_daemon):
    daemon = start_daemon(ROOMY)
    with holding(daemon, 1000) as process:
        daemon.end(SIGKILL)
        report = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert process.returncode == 3 and "of owner cacbench-" in report["error"]
