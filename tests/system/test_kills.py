"""SIGKILL under load. $CACD_KILLS is the least number of kills for each `sync` mode."""
import contextlib
import os
import re
import shutil
import sqlite3
import time
from collections import Counter
from pathlib import Path

import pytest

import churn

KILLS = int(os.environ.get("CACD_KILLS", 5))
SPARE_KILLS = 300  # for as long as none has fallen inside a snapshot
# A record of kind 5, as far as its lease.
HOLD = re.compile(rb"\x05\xff.{4}\xff\d-.{510}uid:\d+[\x80-\xff]+.", re.DOTALL)


def log_generation(daemon):
    """SQLite counts in the log's header how often it has started the log afresh."""
    with open(daemon.wal, "rb") as log:
        return int.from_bytes(log.read(16)[12:], "big")


def ends_inside_a_snapshot(rows):
    """The load never repeats itself, so a record that comes again is part of a slice."""
    bases, batches = zip(*rows)
    holds = HOLD.findall(batches[-1])
    return bool(holds) and len(set(bases[-2:])) == 1 and b"".join(batches).count(holds[-1]) > 1


def trickle_until_a_snapshot(daemon, load, sync):
    """Under a full load a snapshot is over in two commits. Under single changes it takes a hundred,
    and shows in how much the committing thread writes. A checkpoint shows too, but only once."""
    def written():
        return int(Path(f"/proc/{pid}/{thread}io").read_text().split()[3])

    pid, caller, large = daemon.process.pid, load.callers[0], 0
    thread = f"task/{pid}/" if sync == "process" else ""
    load.finish()
    for _ in range(6000):
        before = written()
        caller.send(1)
        caller.receive()
        large = large + 1 if written() - before > 32768 else 0
        if large == 3:
            return


class Coroner:
    """Tells from a copy of the files what a daemon was doing when it died."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.base = 1
        self.tally = Counter()

    def examine(self):
        copy = self.daemon.folder / "copy.db"
        shutil.copy(self.daemon.state, copy)
        shutil.copy(self.daemon.wal, f"{copy}-wal")
        with contextlib.closing(sqlite3.connect(copy)) as db:
            db.execute("PRAGMA synchronous = OFF")
            first, = db.execute("SELECT min(serial) FROM journal").fetchone()
            base, = db.execute("SELECT base FROM journal ORDER BY serial DESC").fetchone()
            rows = db.execute("SELECT base, records FROM journal WHERE serial >= ?",
                              (base,)).fetchall()
        self.tally.update({"kills": 1,
                           "after a whole snapshot": int(base > self.base),
                           "inside a snapshot": int(ends_inside_a_snapshot(rows)),
                           "while trimming": int(first < base)})
        self.base = base


@pytest.mark.parametrize("sync", ["process", "power"])
def test_kills_lose_no_acknowledged_change(start_stored, sync):
    daemon = start_stored(churn.config(sync))
    load, coroner = churn.Churn(sync), Coroner(daemon)
    rng, tally = load.rng, coroner.tally

    while tally["kills"] < KILLS or not all(tally.values()):
        assert tally["kills"] < KILLS + SPARE_KILLS, tally
        generation = log_generation(daemon)
        load.connect(daemon)
        # Once the log has restarted, short lives are the cheaper way to hit a snapshot.
        short = tally["kills"] >= KILLS and tally["after a log restart"]
        load.run(rng.randint(1, 1500 if short else 9000))
        if tally["kills"] % 4 == 1:
            trickle_until_a_snapshot(daemon, load, sync)
        else:
            time.sleep(rng.choice([0, rng.uniform(0, 0.002)]))
        daemon.kill()
        load.finish()
        tally["with requests in doubt"] += any(caller.doubtful for caller in load.callers)
        tally["after a log restart"] += log_generation(daemon) > generation
        coroner.examine()
        if rng.random() < 0.25:  # and once more, during recovery
            daemon.start(wait=False)
            time.sleep(rng.uniform(0, 0.06))
            daemon.kill()
        load.verify(daemon.start())
    print(f"{load.changes} changes; {dict(tally)}")


@pytest.mark.parametrize("survivor", ["old log", "new log"])
def test_a_power_cut_may_leave_either_log(start_stored, survivor):
    """The logs exchange names with no fsync, so the disk may keep the name for either."""
    daemon = start_stored(churn.config())
    client, spare = daemon.connect(), daemon.folder / ".state.db-wal-spare"
    assert client.admit("0", "thin", churn.LINKS).ok
    ids, first_log = ["0"], daemon.wal.stat().st_ino
    while daemon.wal.stat().st_ino == first_log:
        assert len(ids) < 20000
        ids.append(str(len(ids)))
        assert client.admit(ids[-1], "thin", churn.LINKS).ok
    assert client.admit("last", "thin", churn.LINKS).ok
    with contextlib.closing(sqlite3.connect(daemon.state, timeout=0)) as db:
        with pytest.raises(sqlite3.OperationalError, match="locked"):
            db.execute("SELECT 1 FROM journal")
    daemon.kill()
    if survivor == "old log":
        spare.replace(daemon.wal)
    else:
        os.truncate(daemon.wal, daemon.wal.stat().st_size - 100)
    held = set(daemon.start().connect().list())
    assert held in (set(ids), set(ids[:-1]))
    daemon.stop()
    assert not spare.exists()


@pytest.mark.parametrize("sync", ["process", "power"])
def test_the_file_stays_bounded_under_churn(start_stored, sync):
    daemon = start_stored(churn.config(sync))
    load = churn.Churn(sync)
    load.connect(daemon)
    load.run(1)
    generation = log_generation(daemon)
    while load.changes < 20000 or log_generation(daemon) == generation:  # 50 MB of records
        load.run(1000)
        assert daemon.wal.stat().st_size < 136 << 20
    load.finish()
    daemon.stop()
    most_held = churn.CLIENTS * churn.IDS * 3600
    assert daemon.state.stat().st_size < 3 * most_held + 25e6  # as docs/reference/store.md says
    load.verify(daemon.start())
