"""A store that cannot write. test_ledger_property.py also fills the disk, at random moments."""
import contextlib
import errno
import os
import random
import subprocess
import time
from resource import RLIMIT_FSIZE

import pytest

import churn
import wire
from programs import TEN_SLOTS, run, wait_until, with_server
from wire import Cause, Status

NO_ROOM = 4096  # too little for one page in SQLite's log, and enough for the daemon's messages


@pytest.fixture(params=["process", "power"])
def daemon(start_stored, request):
    return start_stored(with_server(TEN_SLOTS, sync=request.param))


def everything(client):
    return {id: held._replace(left_ms=0) for id, held in client.list().items()}, client.links()


def test_changes_are_refused_and_the_rest_goes_on(daemon, client):
    assert client.admit("old", "unit", ["a", "b"], count=9, lease_ms=60000, owner="me").ok
    before = everything(client)
    daemon.limit(RLIMIT_FSIZE, NO_ROOM)
    for change in (wire.admit("new", "unit", "a"), wire.modify("old", "unit", "c"),
                   wire.release("old"), wire.renew("old", 90000), wire.drain("a")):
        assert client.call(change).cause == Cause.STORE
    assert client.call(wire.Request(wire.Type.RELEASE_OWNER, b"\2me")).status == Status.UNAVAILABLE
    assert client.renew("old").ok and client.check("unit", "a").ok
    assert client.admit("old", "unit", ["a", "b"], count=9, lease_ms=60000, owner="me").ok
    daemon.cacctl("admit", "new", "unit", "a", status=3)
    assert everything(client) == before
    assert daemon.log.count("the store is failing") == 1
    assert everything(daemon.crash()) == before


def test_no_reply_rests_on_a_change_that_was_undone(daemon, client):
    assert client.admit("old", "unit", "a", count=10).ok
    daemon.limit(RLIMIT_FSIZE, NO_ROOM)
    expected = [(wire.release("old"), Status.UNAVAILABLE),
                (wire.check("unit", "a"), Status.REJECTED),
                (wire.renew("old"), Status.OK),
                (wire.admit("old", "unit", "b"), Status.CONFLICT),
                (wire.admit("new", "unit", "b", count=10), Status.UNAVAILABLE),
                (wire.admit("new", "unit", "b", count=10), Status.UNAVAILABLE),
                (wire.check("unit", "b"), Status.OK),
                (wire.renew("new"), Status.NOT_FOUND)] * 100
    requests, statuses = zip(*expected)
    clients = [client, daemon.connect(), daemon.connect()]
    for each in clients:
        each.send(*requests)
    for each in clients:
        assert tuple(each.receive().status for _ in requests) == statuses


def test_leases_outlast_an_outage_that_ends_by_itself(daemon, client):
    ids = {f"x{i}" for i in range(10)}
    began = time.monotonic()
    assert all(r.ok for r in client.pipeline(
        wire.admit(id, "unit", "a", lease_ms=1000) for id in ids))
    daemon.limit(RLIMIT_FSIZE, NO_ROOM)
    assert client.drain("c").cause == Cause.STORE
    served = time.monotonic() - began
    time.sleep(1.5)
    lifted = time.monotonic()
    daemon.limit(RLIMIT_FSIZE)
    wait_until(lambda: "the store works again" in daemon.log)
    held = client.list()
    assert set(held) == ids
    served += time.monotonic() - lifted
    assert all(h.left_ms >= 990 - 1000 * served for h in held.values())
    assert client.admit("new", "unit", "b").ok
    wait_until(lambda: list(client.list()) == ["new"], "leases to end again")


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_it_starts_on_a_full_disk(daemon, client, end):
    assert client.admit("old", "unit", "a").ok
    daemon.limit(RLIMIT_FSIZE, NO_ROOM)
    getattr(daemon, end)()
    client = daemon.start(rlimits={"fsize": f"{NO_ROOM}:"}).connect()
    assert client.admit("refused", "unit", "a").cause == Cause.STORE
    assert list(client.list()) == ["old"]
    daemon.limit(RLIMIT_FSIZE)
    assert client.admit("new", "unit", "a").ok
    assert set(daemon.crash().list()) == {"old", "new"}


def test_a_snapshot_survives_being_interrupted(start_stored):
    daemon = start_stored(churn.config())
    client, held, refusals = daemon.connect(), {}, 0
    rng = random.Random(1)
    for step in range(1, 300):
        daemon.limit(RLIMIT_FSIZE, NO_ROOM if step % 3 == 0 else None)
        ids = [f"id{i}" for i in rng.sample(range(600), 30)]
        lease_ms = churn.HOUR + step
        requests = [wire.release(id) if rng.random() < 0.3 else
                    wire.admit(id, "thin", churn.LINKS, lease_ms=lease_ms) for id in ids]
        for id, request, reply in zip(ids, requests, client.pipeline(requests)):
            if not reply.ok:
                assert reply.cause == Cause.STORE
                refusals += 1
            elif request.type == wire.Type.ADMIT:
                held[id] = lease_ms
            else:
                held.pop(id, None)
    assert refusals > 1000
    assert {id: entry.lease_ms for id, entry in daemon.crash().list().items()} == held


@contextlib.contextmanager
def small_disk(path):
    """A tmpfs in a namespace of its own. Gives a command that enters it, and the way in for us."""
    mount = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=1m none "$0" && echo && cat']
    with subprocess.Popen([*mount, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as keeper:
        enter = ["nsenter", "-t", keeper.pid, "-U", "-m", "--preserve-credentials"]
        if not keeper.stdout.readline() or run(*enter, "true").returncode != 0:
            pytest.skip("this user cannot mount a file system in a namespace")
        yield enter, f"/proc/{keeper.pid}/root{path}"


def test_a_file_system_that_is_really_full(new_daemon, folder):
    (folder / "disk").mkdir()
    daemon = new_daemon(state=folder / "disk/state.db")
    with small_disk(folder / "disk") as (enter, disk):
        client = daemon.start(wrapper=enter).connect()
        assert client.admit("old", "unit", "a").ok
        with pytest.raises(OSError) as full, open(f"{disk}/filler", "wb") as filler:
            filler.write(bytes(2 << 20))
        assert full.value.errno == errno.ENOSPC

        # The files' own space can be used again, so the first few changes may still fit.
        held = {"old"}
        for i in range(29):
            id = f"{i}".ljust(255, "x")
            reply = client.admit(id, "unit", "abc"[(i + 1) % 3], owner=id)
            if not reply.ok:
                break
            held.add(id)
        assert reply.cause == Cause.STORE and "full" in reply.message
        daemon.cacctl("backup", folder / "backup.db", status=3)
        daemon.kill()

        client = daemon.start(wrapper=enter).connect()
        assert set(client.list()) == held
        os.unlink(f"{disk}/filler")
        assert client.admit("new", "unit", "c").ok
        daemon.kill()
        assert set(daemon.start(wrapper=enter).connect().list()) == held | {"new"}
        daemon.stop()
