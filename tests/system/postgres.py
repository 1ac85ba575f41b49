"""A PostgreSQL server of the test's own, and a relay that can cut the way to it."""
import contextlib
import os
import pwd
import select
import shutil
import socket
import subprocess
import threading
from pathlib import Path

from programs import wait_until

BIN = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None,
          key=lambda path: float(path.parent.name))
OWNER = pwd.getpwnam("nobody") if os.geteuid() == 0 else None  # the server refuses to run as root


class Postgres:
    def __init__(self, folder):
        self.folder, self.data = folder, folder / "data"
        folder.mkdir()
        folder.parent.chmod(0o711)
        if OWNER:
            os.chown(folder, OWNER.pw_uid, OWNER.pw_gid)
        self.process = None

    def options(self):
        user = dict(user=OWNER.pw_uid, group=OWNER.pw_gid, extra_groups=[]) if OWNER else {}
        return dict(cwd=self.folder, env={"LC_ALL": "C", "PGHOST": str(self.folder),
                                          "PGUSER": "cacd", "PGDATABASE": "postgres"}, **user)

    def run(self, program, *args):
        done = subprocess.run([BIN / program, *map(str, args)], capture_output=True, text=True,
                              **self.options())
        assert done.returncode == 0, done
        return done.stdout

    def sql(self, statement):
        return self.run("psql", "-XAtc", statement).strip()

    @contextlib.contextmanager
    def dumping(self):
        """Holds a snapshot and the locks of a reader on cacd's tables, as pg_dump does."""
        with subprocess.Popen([BIN / "psql", "-XAtq"], stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, text=True, **self.options()) as session:
            print("BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY;"
                  "LOCK cacd_head, cacd_journal IN ACCESS SHARE MODE; SELECT 'held';",
                  file=session.stdin, flush=True)
            assert session.stdout.readline() == "held\n"
            yield

    def create(self):
        self.run("initdb", "-D", self.data, "-U", "cacd", "-A", "trust", "--no-sync")
        return self

    def create_from(self, template):
        subprocess.run(["cp", "-a", template.data, self.data], check=True)
        return self

    def create_replica(self, primary):
        """A synchronous one. It is started."""
        self.run("pg_basebackup", "-D", self.data, "-h", primary.folder, "-R", "-c", "fast", "-N")
        self.start()
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        primary.sql("SELECT pg_reload_conf()")
        wait_until(lambda: primary.sql("SELECT sync_state FROM pg_stat_replication") == "sync")
        return self

    def start(self, *settings):
        """Only processes are killed here, so fsync is off unless `settings` turn it on."""
        flags = [f"--{setting}" for setting in ("listen_addresses=", "fsync=off", *settings)]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen([BIN / "postgres", "-D", self.data, "-k", self.folder,
                                             *flags], stdout=log, stderr=log, **self.options())
        wait_until(lambda: subprocess.run([BIN / "pg_isready", "-q"],
                                          **self.options()).returncode == 0, "PostgreSQL")
        return self

    def stop(self):
        """As in a crash."""
        if self.process:
            self.run("pg_ctl", "stop", "-D", self.data, "-m", "immediate", "-W")
            self.process.wait()
            self.process = None

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)


def uri(*folders, password="hunter2"):
    return f"postgresql://cacd:{password}@/postgres?host={','.join(map(str, folders))}"


class Relay:
    """Listens like a server in `folder`. While `cut`, nothing passes and nothing is closed."""

    def __init__(self, folder, server):
        folder.mkdir()
        self.folder, self.target, self.cut = folder, str(server.folder / ".s.PGSQL.5432"), False
        self.listener = socket.create_server(str(folder / ".s.PGSQL.5432"), family=socket.AF_UNIX)
        self.ended = threading.Event()
        self.thread = threading.Thread(target=self.relay)
        self.thread.start()

    def relay(self):
        other = {}
        while not self.ended.is_set():
            watched = [] if self.cut else [self.listener, *other]
            for ready in select.select(watched, [], [], 0.02)[0]:
                if ready is self.listener:
                    near, far = ready.accept()[0], socket.socket(socket.AF_UNIX)
                    other.update({near: far, far: near})
                    far.connect_ex(self.target)
                elif ready in other and not self.forward(ready, other[ready]):
                    for end in other.pop(ready), ready:
                        other.pop(end, None)
                        end.close()
        for end in self.listener, *other:
            end.close()

    @staticmethod
    def forward(source, sink):
        with contextlib.suppress(OSError):
            data = source.recv(1 << 16)
            sink.sendall(data)
            return bool(data)

    def close(self):
        self.ended.set()
        self.thread.join()
