"""The state file is removed, moved or replaced while the daemon runs."""
import os
import shutil
from resource import RLIMIT_FSIZE

import pytest

import churn
import wire
from programs import one_link, wait_until, with_server
from wire import Cause

OLD = {f"old-{i}".ljust(200, ".") for i in range(1000)}  # several slices of a snapshot


@pytest.fixture
def daemon(new_daemon, folder, request):
    """Its state is reached through a link to a folder."""
    (folder / "disk").mkdir()
    (folder / "link").symlink_to("disk")
    config = with_server(one_link("10Gbit/s", "1Mbit/s"), sync=getattr(request, "param", "process"))
    daemon = new_daemon(config, state=folder / "link/state.db").start()
    assert all(r.ok for r in daemon.connect().pipeline(wire.admit(id, "unit", "a") for id in OLD))
    return daemon


def wait_for_rewrite(daemon, times=1):
    wait_until(lambda: daemon.log.count("is written afresh") >= times, "a new state file")


def wait_for_refusal(daemon, cause):
    wait_until(lambda: cause in daemon.log, "the store to fail")
    client = daemon.connect()
    reply = client.admit("refused", "unit", "a")
    assert reply.cause == Cause.STORE and cause in reply.message
    assert set(client.list()) == OLD


def check_recovery(daemon):
    wait_for_rewrite(daemon)
    assert daemon.connect().admit("new", "unit", "a").ok
    assert set(daemon.crash().list()) == OLD | {"new"}


def retarget(daemon, folder):
    (folder / "other").mkdir()
    (folder / "draft").symlink_to("other")
    (folder / "draft").replace(folder / "link")


LOSSES = {
    "file": lambda daemon, folder: daemon.state.unlink(),
    "log": lambda daemon, folder: daemon.wal.unlink(),
    "log-emptied": lambda daemon, folder: os.truncate(daemon.wal, 0),
    "renamed": lambda daemon, folder: daemon.state.rename(folder / "moved.db"),
    "link": retarget,
}


@pytest.mark.parametrize("daemon", ["process", "power"], indirect=True)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_file_is_written_afresh(daemon, folder, loss):
    LOSSES[loss](daemon, folder)
    assert daemon.connect().admit("unnoticed", "unit", "a").ok
    wait_for_rewrite(daemon)
    assert "removed or replaced" in daemon.log
    assert set(daemon.crash().list()) == OLD | {"unnoticed"}


def test_a_stop_just_after_the_loss_writes_it_too(daemon):
    daemon.state.unlink()
    daemon.stop()
    assert set(daemon.start().connect().list()) == OLD


def test_a_file_that_was_moved_away_is_whole(daemon, new_daemon, folder):
    daemon.state.rename(folder / "moved.db")
    wait_for_rewrite(daemon)
    second = new_daemon(daemon.config, state=folder / "moved.db").start()
    assert set(second.connect().list()) == OLD


def test_a_folder_that_cannot_be_made_refuses_changes_until_it_is_back(daemon, folder):
    (folder / "disk").rename(folder / "away")
    wait_for_refusal(daemon, "cannot make")
    (folder / "away").rename(folder / "disk")
    check_recovery(daemon)


def test_a_full_disk_refuses_changes_until_there_is_room(daemon):
    daemon.limit(RLIMIT_FSIZE, 4096)
    daemon.state.unlink()
    wait_for_refusal(daemon, "cannot use the state file")
    daemon.limit(RLIMIT_FSIZE)
    check_recovery(daemon)


@pytest.mark.parametrize("how", ["moved over the file", "copied over the file", "over the log"])
def test_anothers_file_is_left_alone(daemon, folder, how):
    daemon.cacctl("backup", folder / "backup.db", status=0)
    theirs = (folder / "backup.db").read_bytes()
    target = daemon.wal if how == "over the log" else daemon.state
    (shutil.copy if how.startswith("copied") else os.replace)(folder / "backup.db", target)
    wait_for_refusal(daemon, "no longer this daemon's file")
    daemon.cacctl("backup", folder / "second.db", status=3)
    assert target.read_bytes() == theirs
    assert target == daemon.wal or not daemon.wal.exists()
    target.unlink()
    check_recovery(daemon)


def test_a_folder_that_is_lost_under_load_loses_nothing(new_daemon, folder):
    daemon = new_daemon(churn.config(), state=folder / "disk/state.db").start()
    load = churn.Churn("process")
    load.connect(daemon)
    for times in 1, 2, 3:
        load.run(1500)
        (folder / "disk").rename(folder / "away")
        shutil.rmtree(folder / "away", ignore_errors=True)
        wait_until(lambda: load.run(100) or daemon.log.count("is written afresh") == times)
    daemon.kill()
    load.finish()
    load.verify(daemon.start())
