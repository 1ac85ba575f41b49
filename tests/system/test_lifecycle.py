"""Starting and stopping, the socket file, who may do what, and the clock."""
import contextlib
import grp
import os
import shutil
import signal
import stat
import time
from pathlib import Path

import pytest

from programs import CACCTL, CACD, EXAMPLE, TEN_SLOTS, run, wait_until
from wire import Outcome, Request, Status, Type

NOBODY = 65534
AS_NOBODY = dict(user=NOBODY, group=NOBODY, extra_groups=[], cwd="/")
IS_ROOT = os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can be another user")


@contextlib.contextmanager
def as_user(uid):
    os.setegid(uid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)


def open_to_all(daemon):
    daemon.folder.parent.chmod(0o755)
    daemon.folder.chmod(0o755)
    daemon.config.chmod(0o644)


def skip_unless_nobody_can_run(program):
    if run("test", "-x", program, **AS_NOBODY).returncode != 0:
        pytest.skip("the build folder is closed to other users")


@pytest.mark.smoke
def test_the_example_serves(start_daemon):
    daemon = start_daemon(EXAMPLE)
    daemon.cacctl("admit", "call", "voice", "uplink", status=0)
    assert daemon.cacctl("link", "uplink", "--json").json()["connections"] == 1


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda s: s.name)
def test_a_signal_stops_it_cleanly(daemon, client, number):
    assert client.admit("x", "unit", "a", lease_ms=60000).ok
    daemon.stop(number)
    assert client.read_frame() is None
    assert not daemon.socket.exists()


def test_check_reads_the_file_and_leaves_the_socket_alone(daemon, new_daemon):
    idle = new_daemon()
    run(*idle.command, "--check", status=0)
    assert not idle.socket.exists()
    run(*daemon.command, "--check", status=0)
    assert daemon.answers()


@pytest.mark.parametrize("options", [[], ["--check"]], ids=["start", "check"])
def test_a_bad_file_is_refused_with_its_place(new_daemon, options):
    daemon = new_daemon(TEN_SLOTS.replace("1Mbit/s", "1000"))
    result = run(*daemon.command, *options, status=2)
    assert f"{daemon.config}:2:33:" in result.stderr and "rate" in result.stderr
    assert not daemon.socket.exists()


@pytest.mark.parametrize("options", [["--frobnicate"], ["stray"], ["--state"]], ids=str)
def test_wrong_use(new_daemon, options):
    assert run(*new_daemon().command, *options, status=2).stderr


def test_a_socket_left_by_a_crash_is_replaced(daemon):
    daemon.kill()
    assert daemon.socket.is_socket()
    assert daemon.start().connect().admit("x", "unit", "a").ok


def test_a_second_daemon_is_refused(daemon, client):
    assert client.admit("x", "unit", "a").ok
    assert str(daemon.socket) in run(*daemon.command, status=3).stderr
    assert list(daemon.connect().list()) == ["x"]


def test_a_regular_file_at_the_path_is_kept(new_daemon):
    daemon = new_daemon()
    daemon.socket.write_text("precious")
    assert str(daemon.socket) in run(*daemon.command, status=3).stderr
    assert daemon.socket.read_text() == "precious"


def test_a_path_too_long_for_a_socket_is_not_cut_short(new_daemon, folder):
    result = run(*new_daemon(socket=folder / ("s" * 120)).command)
    assert result.returncode in (2, 3) and "sss" in result.stderr
    assert not list(folder.glob("sss*"))


@pytest.mark.parametrize("umask", [0o077, 0o000], ids=oct)
def test_the_socket_has_its_mode_and_group_under_any_umask(start_daemon, umask):
    default = start_daemon(umask=umask).socket.stat()
    assert (stat.S_IMODE(default.st_mode), default.st_gid) == (0o660, os.getegid())

    groups = [g for g in grp.getgrall() if IS_ROOT or g.gr_gid in [os.getegid(), *os.getgroups()]]
    if not groups:
        pytest.skip("this user has no group with a name")
    group = groups[-1]
    server = f"server: {{socket_mode: 0664, socket_group: {group.gr_name}}}\n"
    chosen = start_daemon(server + TEN_SLOTS, umask=umask).socket.stat()
    assert (stat.S_IMODE(chosen.st_mode), chosen.st_gid) == (0o664, group.gr_gid)


def test_an_unknown_group_is_named(new_daemon):
    daemon = new_daemon("server: {socket_group: no-such-group}\n" + TEN_SLOTS)
    result = run(*daemon.command)
    assert result.returncode in (2, 3) and "no-such-group" in result.stderr
    assert not daemon.socket.exists()


def test_a_client_without_permission_is_told_the_path_and_the_cause(daemon):
    if IS_ROOT:
        skip_unless_nobody_can_run(CACCTL)
        open_to_all(daemon)
    else:
        daemon.socket.chmod(0)
    result = daemon.cacctl("links", status=3, **(AS_NOBODY if IS_ROOT else {}))
    assert str(daemon.socket) in result.stderr and "Permission denied" in result.stderr


@needs_root
def test_another_user_may_admit_but_not_reload_or_drain(start_daemon):
    config = "server: {socket_mode: 0666}\n" + TEN_SLOTS
    daemon = start_daemon(config)
    daemon.configure(config.replace("10Mbit", "20Mbit"))
    open_to_all(daemon)
    with as_user(NOBODY):
        guest = daemon.connect()
    assert guest.call(Request(Type.RELOAD)).status == Status.DENIED
    assert guest.drain("a").status == Status.DENIED
    assert guest.admit("x", "unit", "a").ok
    assert guest.link("a").capacity == 10e6


@needs_root
def test_root_and_the_daemons_user_may_reload_and_drain(new_daemon):
    skip_unless_nobody_can_run(CACD)
    daemon = new_daemon()
    open_to_all(daemon)
    os.chown(daemon.folder, NOBODY, NOBODY)
    daemon.start(**AS_NOBODY)
    for uid in 0, NOBODY:
        with as_user(uid):
            client = daemon.connect()
        assert client.reload().outcome == Outcome.APPLIED
        assert client.drain("a").ok


@pytest.mark.skipif(not shutil.which("faketime"), reason="needs faketime")
@pytest.mark.parametrize("step", [3600, -3600])
def test_leases_ignore_the_wall_clock(start_daemon, folder, step):
    def set_clock(offset):
        (folder / "next").write_text(f"{offset:+}\n")
        (folder / "next").replace(folder / "clock")

    set_clock(0)
    library = run("faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD", status=0).stdout.strip()
    env = dict(LD_PRELOAD=library, FAKETIME_TIMESTAMP_FILE=str(folder / "clock"),
               FAKETIME_NO_CACHE="1", FAKETIME_DONT_FAKE_MONOTONIC="1",
               ASAN_OPTIONS="verify_asan_link_order=0")
    daemon = start_daemon(env=env)
    assert "libfaketime" in Path(f"/proc/{daemon.process.pid}/maps").read_text()
    client = daemon.connect()
    start = time.monotonic()
    assert client.admit("minute", "unit", "a", lease_ms=60000).ok
    assert client.admit("second", "unit", "a", lease_ms=1000).ok

    set_clock(step)
    assert int(run("date", "+%s", env=env).stdout) - time.time() == pytest.approx(step, abs=60)
    wait_until(lambda: "second" not in client.list())
    left = client.list()["minute"].left_ms / 1000
    elapsed = time.monotonic() - start
    assert elapsed >= 0.99 and 59.9 - elapsed <= left <= 59.1
