"""The Python package against the real daemon, with cacctl as the witness."""
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from certificates import Authority, free_port
from programs import SOURCE, TEN_SLOTS, one_link, run, wait_until, with_server
from wire import PATIENCE

sys.path.insert(0, str(SOURCE / "proto/python"))
import cac  # noqa: E402


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in "CAC_SOCKET", "CAC_CA", "CAC_CERT", "CAC_KEY":
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def cacd(daemon):
    with cac.Client(daemon.socket, timeout=PATIENCE) as client:
        yield client


def held(daemon):
    return {each["id"]: each for each in daemon.cacctl("list", "--json").json()}


def test_a_reservation_from_admit_to_release(cacd, daemon):
    cacd.check("unit", "a", count=10)
    cacd.admit("x", "unit", ["a", "b"], count=7, lease=200.007, owner="pbx")
    with pytest.raises(cac.Rejected) as refusal:
        cacd.admit("y", "unit", ["c", "b"], count=4)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.link, copy.reason, copy.room) == ("b", cac.Reason.BANDWIDTH, 3)
    cacd.modify("x", "unit", ["c", "a"], count=9)
    seen, = cacd.list(link="c", owner="pbx")
    assert seen == cac.Reservation("x", "pbx", "unit", 9, ("c", "a"), seen.lease, 200.007,
                                   held(daemon)["x"]["made_by"])
    assert 0 < seen.lease <= 200.007 and cacd.list(link="b") == []
    cacd.renew("x", 500)
    assert held(daemon)["x"]["lease_length"] == 500
    assert [cacd.release("x"), cacd.release("x")] == [True, False]


def test_statuses_and_bad_arguments_leave_the_client_usable(cacd):
    cacd.admit("\udcff é", "unit", "a")
    for kind, request in [
            (cac.NotFound, lambda: cacd.renew("nobody")),
            (cac.Conflict, lambda: cacd.admit("\udcff é", "unit", "b")),
            (cac.UnknownName, lambda: cacd.link("z")),
            (cac.Malformed, lambda: cacd.check("unit", [])),
            (ValueError, lambda: cacd.release("é" * 128)),
            (ValueError, lambda: cacd.check("unit", "a", count=-1)),
            (ValueError, lambda: cacd.renew("x", float("nan"))),
            (TypeError, lambda: cacd.release(7))]:
        with pytest.raises(kind):
            request()
    assert [(each.id, each.lease) for each in cacd.list()] == [("\udcff é", None)]


def test_links_agree_with_cacctl(start_daemon):
    daemon = start_daemon(SOURCE / "etc/examples/kamailio/cacd.yaml")
    with cac.Client(daemon.socket) as cacd:
        cacd.admit("x", "voice", "trunk-in", count=3)
        cacd.drain("trunk-out")
        assert {each.name: each.state for each in cacd.links()} == {
            "trunk-in": "open", "trunk-out": "draining"}
        cacd.undrain("trunk-out")
        assert not cacd.link("trunk-out").draining
        link = cacd.link("trunk-in", explain=True)
    theirs = daemon.cacctl("link", "trunk-in", "--json").json()
    for name in "policy capacity buffer overflow used mean connections reservations".split():
        assert getattr(link, name) == theirs[name]
    voice, theirs = link.classes["voice"], theirs["classes"][0]
    for name in "source connections mean peak effective_bandwidth room age background".split():
        assert getattr(voice, name) == theirs[name]
    assert {voice.room_additive, voice.room_many_sources} == set(theirs["room_by_policy"].values())


def test_samples_bring_a_fit(start_daemon):
    daemon = start_daemon(one_link("10Mbit/s", "1Mbit/s, refit: {frame: 40ms, every: 100ms}"))
    with cac.Client(daemon.socket) as cacd:
        with pytest.raises(cac.NotFound):
            cacd.fit("a", "unit")
        cacd.samples("a", "unit", [1000, 1000, 3000] * 400, frame=0.04, first=1, connections=1)
        wait_until(lambda: cacd.link("a").classes["unit"].age is not None, "a fit")
        assert cacd.link("a").classes["unit"].frames == 1200
        assert cacd.fit("a", "unit") == daemon.cacctl("fit", "a", "unit", "--json").json()["yaml"]


def test_reload_and_backup(start_stored, new_daemon, folder):
    daemon, second = start_stored(), new_daemon(state="state.db")
    with cac.Client(daemon.socket) as cacd:
        cacd.admit("x", "unit", "a")
        assert cacd.backup(second.state) == second.state.stat().st_size
        assert second.state.stat().st_mode & 0o777 == 0o600
        assert list(held(second.start())) == ["x"]
        assert cacd.reload().applied
        daemon.configure("links: 7")
        result = cacd.reload()
        assert result.outcome == cac.Outcome.BAD_FILE and "cacd.yaml" in result.report


def test_a_failed_backup_keeps_the_earlier_file(cacd, folder):
    (folder / "copy").write_text("earlier")
    with pytest.raises(cac.Unsupported):
        cacd.backup(folder / "copy")
    assert (folder / "copy").read_text() == "earlier" and not list(folder.glob(".cac-*"))


def test_force_overbooks(cacd):
    cacd.admit("x", "unit", "a", count=11, force=True)
    cacd.modify("x", "unit", "a", count=12, force=True)
    assert (cacd.link("a").state, cacd.link("a").connections) == ("overbooked", 12)


def test_a_long_pipeline_keeps_its_order(start_daemon):
    daemon = start_daemon(with_server(one_link("5Mbit/s", "1kbit/s"), client_buffer="1KiB"))
    ids = [f"{i:0250}" for i in range(5010)]
    with cac.Client(daemon.socket) as cacd:
        pipeline = cacd.pipeline()
        for id in ids:
            pipeline.admit(id, "unit", "a", owner="o")
        pipeline.release(ids[0])
        pipeline.renew(ids[0])
        pipeline.check("unit", "a")
        pipeline.modify(ids[1], "unit", "a", count=2)
        assert [each and type(each) for each in pipeline.run()] == (
            [None] * 5000 + [cac.Rejected] * 10 + [None, cac.NotFound, None, None])
        assert pipeline.run() == []
        assert sorted(each.id for each in cacd.list()) == ids[1:5000]
        assert cacd.release_owner("o") == 4999


def test_threads_get_their_own_replies(cacd):
    def work(n):
        for _ in range(50):
            with pytest.raises(cac.UnknownName, match=f"link{n}"):
                cacd.link(f"link{n}")
            cacd.admit(f"{n}", "unit", "a")
            assert cacd.release(f"{n}")

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(8)))


def test_a_forked_child_does_not_disturb_its_parent(daemon):
    script = ("import cac, os; c = cac.Client(timeout=5); c.ping(); child = os.fork()\n"
              "name = 'ab'[not child]\n"
              "assert all(c.link(name).name == name for _ in range(300))\n"
              "assert not child or os.wait()[1] == 0")
    run(sys.executable, "-B", "-c", script, status=0,
        env={"PYTHONPATH": str(SOURCE / "proto/python"), "CAC_SOCKET": str(daemon.socket)})


def test_a_request_waits_for_a_restart(start_stored):
    daemon = start_stored()
    with cac.Client(daemon.socket, timeout=PATIENCE) as cacd, ThreadPoolExecutor() as threads:
        cacd.admit("x", "unit", "a")
        daemon.kill()
        released = threads.submit(cacd.release, "x")
        daemon.start()
        assert released.result()


def test_reserve_outlasts_its_lease_and_releases_on_an_exception(cacd, daemon):
    with pytest.raises(KeyError), cacd.reserve("x", "unit", "a", lease=1.5) as lease:
        cacd.admit("unrenewed", "unit", "a", lease=2)
        wait_until(lambda: len(cacd.list()) < 2, "a lease to end")
        assert list(held(daemon)) == ["x"]
        lease.check()
        raise KeyError
    assert not held(daemon)


def test_reserve_notices_a_loss_and_leaves_the_id_alone(cacd, daemon):
    told = threading.Event()
    with cacd.reserve("x", "unit", "a", lease=0.9, on_lost=lambda _: told.set()) as lease:
        cacd.release("x")
        assert told.wait(PATIENCE) and lease.lost.is_set()
        with pytest.raises(cac.Lost):
            lease.check()
        cacd.admit("x", "unit", "b")
    assert held(daemon)["x"]["links"] == ["b"]


def test_reserve_notices_a_frozen_daemon(cacd, daemon):
    with cacd.reserve("x", "unit", "a", lease=0.3) as lease:
        daemon.signal(signal.SIGSTOP)
        try:
            assert lease.lost.wait(PATIENCE)
        finally:
            daemon.signal(signal.SIGCONT)


def test_too_many_clients(start_daemon):
    daemon = start_daemon(with_server(TEN_SLOTS, max_clients=2))
    assert daemon.connect().ping().ok and daemon.connect().ping().ok
    with cac.Client(daemon.socket) as cacd, pytest.raises(cac.Unavailable) as error:
        cacd.ping()
    assert error.value.cause == cac.Cause.LIMIT


def test_plain_tcp_after_a_dead_address(start_daemon, folder, monkeypatch):
    address = f"127.0.0.1:{free_port()}"
    daemon = start_daemon(with_server(TEN_SLOTS, tcp=[address]))
    monkeypatch.setenv("CAC_SOCKET", f"{folder}/nobody.sock, {address}")
    with cac.Client() as cacd:
        cacd.admit("x", "unit", "a")
    assert list(held(daemon)) == ["x"]


def test_tls_verifies_both_ends(start_daemon, folder, monkeypatch):
    ours, foreign, port = Authority(folder), Authority(folder, "foreign"), free_port()
    section = ours.server_section(port)
    section["listen"].append(f"127.0.0.2:{port}")  # which the certificate does not name
    daemon = start_daemon(with_server(TEN_SLOTS, tls=section))
    for name, path in ours.issue("pbx")._asdict().items():
        monkeypatch.setenv(f"CAC_{name.upper()}", str(path))
    with cac.Client(f"localhost:{port}") as cacd:
        cacd.admit("x", "unit", "a")
    assert "pbx" in held(daemon)["x"]["made_by"]

    stranger = foreign.issue("pbx")
    for host, files, message in [
            ("127.0.0.2", {}, "mismatch"),
            ("localhost", {"ca": foreign.cert}, "verify failed"),
            ("localhost", {"cert": stranger.cert, "key": stranger.key}, "unknown ca"),
            ("localhost", {"cert": "", "key": ""}, "certificate required")]:
        with pytest.raises(cac.Unreachable, match=message) as error:
            cac.Client(f"{host}:{port}", **files).ping()
        assert not isinstance(error.value, cac.TimedOut)
    with pytest.raises(ValueError, match="absent.pem"):
        cac.Client(f"localhost:{port}", ca=folder / "absent.pem")


def test_pip_installs_from_the_checkout_with_no_network(daemon, folder):
    pytest.importorskip("pip")
    before = set(os.listdir(SOURCE))
    run(sys.executable, "-m", "pip", "--isolated", "install", "--no-index", "--no-cache-dir",
        "--no-compile", "--target", folder / "site", SOURCE, status=0,
        env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert set(os.listdir(SOURCE)) == before and (folder / "site/cac/py.typed").exists()
    script = "import cac; c = cac.Client(); c.admit('x', 'unit', 'a'); print(c.release('x'))"
    assert run(sys.executable, "-S", "-c", script, cwd=folder / "site",
               env={"CAC_SOCKET": str(daemon.socket)}).stdout == "True\n"
