"""State files that the daemon must refuse, by name and without touching them."""
import contextlib
import random
import shutil
import sqlite3

import pytest

from programs import run

IDS = [f"reservation-{i}".ljust(255, ".") for i in range(30)]


@pytest.fixture
def daemon(start_stored):
    """Each of IDS is in a row of its own, and they fill several pages."""
    daemon = start_stored()
    client = daemon.connect()
    assert all(client.admit(id, "unit", "abc"[i % 3]).ok for i, id in enumerate(IDS))
    return daemon


def files(daemon):
    return {path.name: path.read_bytes() for path in daemon.folder.glob("state.db*")}


def refusal(daemon):
    before = files(daemon)
    message = run(*daemon.command, status=3).stderr
    assert str(daemon.state) in message
    assert files(daemon) == before
    assert not daemon.socket.exists()
    return message


def execute(daemon, sql, logged=False):
    """With `logged`, the change stays in the -wal file, as after a crash."""
    with contextlib.closing(sqlite3.connect(daemon.state)) as db:
        db.executescript(sql)
        unfolded = files(daemon)
    for path in (daemon.state, daemon.wal) if logged else ():
        path.write_bytes(unfolded[path.name])


@pytest.mark.parametrize("logged", [False, True], ids=["folded", "logged"])
@pytest.mark.parametrize("sql, cause", [
    ("PRAGMA user_version = 1000", "version 1000"),
    ("PRAGMA application_id = 7", "another program"),
    ("DELETE FROM journal WHERE serial = 1", "row 1 is missing"),
    ("DELETE FROM journal WHERE serial = 9", "row 9 is missing"),
    ("UPDATE journal SET base = 9 WHERE serial > 20", "checksum"),
], ids=["newer", "foreign", "first-row", "middle-row", "base"])
def test_altered_contents(daemon, sql, cause, logged):
    daemon.stop()
    execute(daemon, sql, logged)
    assert cause in refusal(daemon)


@pytest.mark.parametrize("damage", [
    lambda data: random.Random(1).randbytes(len(data)),
    lambda data: data[:100] + random.Random(1).randbytes(len(data) - 100),
    lambda data: data[:1],
    lambda data: data[:100],
    lambda data: data[:-4096],
    lambda data: data[:-100],
    lambda data: data.replace(b"reservation-17", b"reservation-97"),
], ids=["garbage", "garbage-after-header", "one-byte", "header", "page-short", "bytes-short",
        "flipped"])
def test_altered_bytes(daemon, damage):
    daemon.stop()
    daemon.state.write_bytes(damage(daemon.state.read_bytes()))
    assert "damaged" in refusal(daemon)


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_another_programs_database(new_daemon, mode):
    daemon = new_daemon(state="state.db")
    execute(daemon, f"PRAGMA journal_mode = {mode}; CREATE TABLE songs (title)", mode == "WAL")
    assert "another program" in refusal(daemon)


@pytest.mark.parametrize("beside", ["backup", "empty", "nothing"])
def test_a_log_left_from_another_file(daemon, folder, beside):
    daemon.cacctl("backup", folder / "backup", status=0)
    (folder / "empty").touch()
    daemon.kill()
    daemon.state.unlink()
    if beside != "nothing":
        shutil.copy(folder / beside, daemon.state)
    assert "-wal" in refusal(daemon)


def test_a_second_daemon_on_the_same_file(daemon, new_daemon, folder):
    daemon.cacctl("backup", folder / "backup", status=0)  # closing a file can drop its locks
    before = files(daemon)
    message = run(*new_daemon(state=daemon.state).command, status=3).stderr
    assert str(daemon.state) in message and "in use" in message
    assert files(daemon) == before
    assert daemon.connect().release(IDS[0])
    assert set(daemon.crash().list()) == set(IDS[1:])
