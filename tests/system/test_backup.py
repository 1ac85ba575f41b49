"""cacctl backup, and restoring what it wrote."""
import contextlib
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from resource import RLIMIT_FSIZE

import pytest

import churn
import wire
from programs import TEN_SLOTS, wait_until, with_server
from test_lifecycle import NOBODY, as_user, needs_root, open_to_all
from wire import Status


@pytest.mark.parametrize("sync", ["process", "power"])
def test_a_backup_under_load_restores_whole(start_stored, folder, sync):
    daemon = start_stored(churn.config(sync))
    load = churn.Churn(sync)
    load.connect(daemon)
    load.run(4000)
    with ThreadPoolExecutor() as pool:
        backup = pool.submit(daemon.cacctl, "backup", folder / "backup.db", status=0)
        while not backup.done():
            load.run(1, trusting=False)
        backup.result()
    load.finish(trusting=False)
    daemon.kill()
    assert sorted(daemon.folder.glob("state*")) == [daemon.state, daemon.wal]

    daemon.wal.unlink()
    shutil.copy(folder / "backup.db", daemon.state)
    load.verify(daemon.start())


def test_a_backup_holds_the_requests_ahead_of_it(start_stored):
    client = start_stored().connect()
    _, reply = client.pipeline([wire.admit("just admitted", "unit", "a"), wire.backup()])
    body = reply.fields()
    size, copy = body.number("Q"), body.record().data
    assert len(copy) == size and b"just admitted" in copy
    assert client.call(wire.backup(size)).status == Status.MALFORMED


def open_copies(daemon):
    names = []
    for descriptor in Path(f"/proc/{daemon.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            names.append(os.readlink(descriptor))
    return [name for name in names if "-copying" in name]


def test_the_copy_goes_with_its_last_piece(start_stored):
    daemon = start_stored(churn.config())
    client = daemon.connect()
    assert all(client.admit(f"id{i}", "thin", churn.LINKS).ok for i in range(50))
    offset, size = 0, 1
    while offset < size:
        assert offset == 0 or open_copies(daemon)
        body = client.call(wire.backup(offset)).fields()
        size = body.number("Q")
        offset += len(body.record().data)
    assert size > 65536
    wait_until(lambda: not open_copies(daemon), "the copy to go")
    assert client.call(wire.backup()).ok


@needs_root
def test_another_user_is_denied_backups_and_samples(start_stored):
    daemon = start_stored(with_server(TEN_SLOTS, socket_mode="0666"))
    open_to_all(daemon)
    with as_user(NOBODY):
        guest = daemon.connect()
    assert guest.call(wire.backup()).status == Status.DENIED
    assert guest.call(wire.samples("a", "unit", 40_000, 0, [1])).status == Status.DENIED


@pytest.mark.parametrize("trouble", ["no store", "full disk", "file replaced"])
def test_a_failed_backup_keeps_the_earlier_one(start_daemon, start_stored, folder, trouble):
    daemon = start_daemon() if trouble == "no store" else start_stored()
    assert daemon.connect().admit("x", "unit", "a").ok
    if trouble == "full disk":
        daemon.limit(RLIMIT_FSIZE, 4096)
    elif trouble == "file replaced":
        (folder / "another").write_text("another")
        (folder / "another").replace(daemon.state)
        wait_until(lambda: "the store is failing" in daemon.log)
    before = set(daemon.folder.iterdir())
    target = folder / "backup.db"
    target.write_text("earlier")
    result = daemon.cacctl("backup", target)
    assert result.returncode != 0 and result.stderr
    assert list(folder.glob("backup*")) == [target] and target.read_text() == "earlier"
    assert set(daemon.folder.iterdir()) == before and daemon.answers()


def test_a_backup_never_replaces_the_live_file(start_stored):
    daemon = start_stored()
    assert daemon.connect().admit("x", "unit", "a").ok
    for path in daemon.state, f"{daemon.state}-wal":
        assert str(path) in daemon.cacctl("backup", path, status=2).stderr
    assert list(daemon.crash().list()) == ["x"]
