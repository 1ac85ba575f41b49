"""cacctl top, into a pipe and on a pseudo-terminal."""
import contextlib
import fcntl
import json
import os
import re
import select
import signal
import struct
import subprocess
import termios
import unicodedata

import pytest

from programs import CACCTL, TEN_SLOTS, environment, run, wait_until, words
from wire import PATIENCE

ENTER, LEAVE = "\x1b[?1049h", "\x1b[?25h\x1b[?1049l"
MANY = TEN_SLOTS + "".join(
    f"  {json.dumps(name)}: {{capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6}}\n"
    for name in ["東京" * 40, "\x1b]0;title\x07", *(f"link{i}" for i in range(40))])


def width(line):
    return sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line)


class Terminal:
    def __init__(self, daemon, *args):
        self.ours, self.theirs = os.openpty()
        self.mode, self.output = termios.tcgetattr(self.theirs), b""
        self.resize(24, 100)
        self.process = subprocess.Popen(
            words(["setsid", "--ctty", CACCTL, "-s", daemon.socket, "top", *args]),
            env=environment({"TERM": "xterm"}), stdin=self.theirs, stdout=self.theirs,
            stderr=self.theirs)

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.ours)
        os.close(self.theirs)

    def resize(self, rows, columns):
        fcntl.ioctl(self.ours, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def text(self):
        while select.select([self.ours], [], [], 0)[0]:
            self.output += os.read(self.ours, 65536)
        return self.output.decode(errors="replace")

    def shows(self, pattern):
        """Waits until the last picture matches, and returns its lines."""
        def matching():
            picture = re.sub(r"\x1b\[[\d?]*[a-zA-Z]|\r", "", self.text().rpartition("\x1b[H")[2])
            return re.search(pattern, picture, re.S) and picture.split("\n")
        return wait_until(matching, pattern)

    def is_restored(self):
        return self.text().endswith(LEAVE) and termios.tcgetattr(self.theirs) == self.mode


@pytest.fixture
def terminal():
    with contextlib.ExitStack() as cleanup:
        yield lambda *args: cleanup.enter_context(contextlib.closing(Terminal(*args)))


def test_a_pipe_gets_one_plain_frame_with_the_fullest_first(daemon, client):
    assert client.admit("x", "unit", "b", count=10).ok
    assert client.admit("y", "unit", "c", count=5).ok
    assert client.drain("a").ok
    text = daemon.cacctl("top", status=0).stdout
    rows = re.findall(r"^(\w) +\[(#* *)\] +([\d.]+)% .* (\w+)$", text, re.M)
    assert [(name, share, state) for name, _, share, state in rows] == [
        ("b", "100.0", "open"), ("c", "50.0", "open"), ("a", "0.0", "draining")]
    assert all(abs(bar.count("#") - len(bar) * float(share) / 100) <= 0.5
               for _, bar, share, _ in rows)
    assert "\x1b" not in text and len(text.splitlines()) == 5

    lines = daemon.cacctl("top", "--json", "--count", 3, "--interval", "10ms", status=0).stdout
    assert [[link["used"] for link in json.loads(line)["links"]]
            for line in lines.splitlines()] == 3 * [[1e7, 5e6, 0]]


def test_wrong_use_and_a_missing_daemon(daemon, folder):
    for option, value in ("--interval", "0"), ("--interval", "soon"), ("--count", "-1"):
        assert option in daemon.cacctl("top", f"{option}={value}", status=2).stderr
    run(CACCTL, "-s", folder / "absent", "top", status=3)


def test_the_picture_fits_the_terminal_and_follows_its_size(start_daemon, terminal):
    daemon = start_daemon(MANY)
    assert daemon.connect().admit("x", "unit", "東京" * 40, count=7).ok
    top = terminal(daemon, "--interval", "1h")
    top.shows("22 shown")
    for rows, columns in (10, 160), (12, 80), (7, 40), (5, 14):
        top.resize(rows, columns)
        lines = top.shows(rf"^([^\n]*\n){{{rows - 1}}}[^\n]* 0\.0%[^\n]*$")
        assert max(map(width, lines)) <= columns and re.match(r"東[東京]*~.* 70\.0%", lines[2])
        assert len({width(line.split("%")[0]) for line in lines[2:]}) == 1
    assert "\x1b]" not in top.text() and r"\x1b]0;title\x07" in top.text()


@pytest.mark.parametrize("ending, status", [(b"q", 0), (b"\x03", 0), (None, -signal.SIGTERM)])
def test_the_terminal_is_restored(daemon, terminal, ending, status):
    top = terminal(daemon)
    top.shows("3 links")
    assert termios.tcgetattr(top.theirs) != top.mode
    os.write(top.ours, ending) if ending else top.process.terminate()
    assert top.process.wait(PATIENCE) == status
    wait_until(top.is_restored)


def test_suspending_gives_the_terminal_back_for_a_while(daemon, terminal):
    top = terminal(daemon, "--interval", "1h")
    top.shows("3 links")
    os.write(top.ours, b"\x1a")
    os.waitpid(top.process.pid, os.WUNTRACED)
    wait_until(top.is_restored)
    top.process.send_signal(signal.SIGCONT)
    wait_until(lambda: "3 links" in top.text().partition(LEAVE + ENTER)[2])


def test_it_outlasts_a_restart(daemon, terminal):
    top = terminal(daemon, "--interval", "20ms")
    top.shows("3 links")
    daemon.kill()
    top.shows("trying again")
    assert daemon.start().connect().admit("x", "unit", "c", count=3).ok
    top.shows(r"STATE\nc [^\n]* 30\.0%")


def test_the_last_frame_of_a_count_stays_in_view(daemon, terminal):
    top = terminal(daemon, "--count", 2, "--interval", "10ms")
    assert top.process.wait(PATIENCE) == 0
    wait_until(lambda: "3 links" in top.text().partition(LEAVE)[2])
    assert top.text().count("3 links") == 2
