"""The requests."""
from __future__ import annotations

import builtins
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar, Union

from . import results, wire
from .connection import Connection, host_and_port, tls_context
from .errors import BadReply, Error, Lost, StatusError
from .lease import Lease
from .pool import Pool, calls_for_resend
from .wire import Reader, Request, Type, number, string

T = TypeVar("T")
FileName = Union[str, "os.PathLike[str]"]

DEFAULT_SOCKET = "/run/cacd/cacd.sock"
LONG_WAIT = 600.0  # seconds for the reply to a request whose work grows with the daemon's state
MAX_SAMPLES = 65535  # in one request
WINDOW_REQUESTS = 128
WINDOW_BYTES = 32768


def _setting(value: FileName | None, variable: str) -> str | None:
    return os.fspath(os.environ.get(variable, "") if value is None else value) or None


class Client:
    """Talks to one cacd, or to whichever of a comma-separated list is active.

    It connects when first used, and threads may share it. Times are in seconds. A status other
    than OK is raised as a StatusError.
    """

    def __init__(self, address: FileName | None = None, *, timeout: float | None = None,
                 ca: FileName | None = None, cert: FileName | None = None,
                 key: FileName | None = None) -> None:
        if address is None:
            address = os.environ.get("CAC_SOCKET") or DEFAULT_SOCKET
        addresses = [each.strip() for each in os.fspath(address).split(",")]
        if not all(addresses):
            raise ValueError(f"there is an empty address in {address!r}")
        if timeout is None:
            timeout = 10 if len(addresses) == 1 else 30
        if not 0 < timeout <= 1e6:
            raise ValueError(f"the time-out is {timeout} s; it must be above 0 and at most 1e6 s")
        remote = [each for each in addresses if host_and_port(each)]
        files = _setting(ca, "CAC_CA"), _setting(cert, "CAC_CERT"), _setting(key, "CAC_KEY")
        self._pool = Pool(addresses, tls_context(*files) if remote and any(files) else None,
                          timeout)

    def close(self) -> None:
        """Closes the connections. Reservations stay."""
        self._pool.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def ping(self) -> None:
        self._call(Request(Type.PING))

    def admit(self, id: str, class_name: str, links: str | Iterable[str], *, count: int = 1,
              lease: float | None = None, owner: str = "", force: bool = False) -> None:
        """Reserves on every link, or raises Rejected and reserves on none."""
        kind = Type.FORCE_ADMIT if force else Type.ADMIT
        self._call(wire.admission(kind, id, class_name, links, count, lease, owner))

    def check(self, class_name: str, links: str | Iterable[str], *, count: int = 1) -> None:
        """Raises what admit() would, and reserves nothing."""
        self._call(wire.admission(Type.CHECK, "", class_name, links, count, None, ""))

    def modify(self, id: str, class_name: str, links: str | Iterable[str], *, count: int = 1,
               lease: float | None = None, owner: str = "", force: bool = False) -> None:
        """Replaces a reservation in one step. The lease's length and owner stay unless given."""
        kind = Type.FORCE_MODIFY if force else Type.MODIFY
        self._call(wire.admission(kind, id, class_name, links, count, lease, owner))

    def release(self, id: str) -> bool:
        """Ends a reservation. False if there was none, as after a release that was sent twice."""
        return bool(self._call(wire.release(id)).number(1))

    def renew(self, id: str, lease: float | None = None) -> None:
        """Starts the lease again, by default with the length that it had."""
        self._call(wire.renew(id, lease))

    def reserve(self, id: str, class_name: str, links: str | Iterable[str], *, count: int = 1,
                lease: float = 30, owner: str = "", force: bool = False,
                on_lost: Callable[[Lost], object] | None = None) -> Lease:
        """A context manager that holds a reservation for as long as its block runs."""
        if not lease or lease < 0.1:
            raise ValueError(f"the lease is {lease}; reserve() needs at least 0.1 s")
        kind = Type.FORCE_ADMIT if force else Type.ADMIT
        admission = wire.admission(kind, id, class_name, links, count, lease, owner)
        return Lease(self._pool, id, admission, lease, on_lost)

    def pipeline(self) -> Pipeline:
        return Pipeline(self._pool)

    def samples(self, link: str, class_name: str, sizes: Iterable[int], *, frame: float,
                first: int, connections: int = 0) -> None:
        """Reports the bytes in each frame from number `first`, which is Unix time / frame."""
        head = (string(link, "the link") + string(class_name, "the class")
                + number(round(frame * 1e6), 4, "the frame in microseconds"))
        packed = [number(size, 8, "a sample") for size in sizes]
        for start in range(0, len(packed), MAX_SAMPLES):
            part = packed[start:start + MAX_SAMPLES]
            self._call(Request(Type.SAMPLES, b"".join([
                head, number(first + start, 8, "the first frame"),
                number(connections, 4, "the number of connections"),
                number(len(part), 2, "the number of samples"), *part])))

    def fit(self, link: str, class_name: str) -> str:
        """The measured model in force, as YAML."""
        body = string(link, "the link") + string(class_name, "the class")
        return self._inspect(Request(Type.FIT, body)).record().decode(errors="surrogateescape")

    def links(self) -> builtins.list[results.Link]:
        return self._pages(Type.LINKS, 4, b"", results.read_link)

    def link(self, name: str, *, explain: bool = False) -> results.Link:
        """`explain` adds the many-sources figures of an additive link, which can take seconds."""
        body = string(name, "the link")
        return results.read_link_with_classes(self._call_long(Request(Type.EXPLAIN, body))
                                              if explain
                                              else self._inspect(Request(Type.LINK, body)))

    def list(self, *, link: str = "", owner: str = "") -> builtins.list[results.Reservation]:
        filters = string(link, "the link") + string(owner, "the owner")
        return self._pages(Type.LIST, 8, filters, results.read_reservation)

    def release_owner(self, owner: str) -> int:
        """Ends all of an owner's reservations, and returns how many."""
        return self._call_long(Request(Type.RELEASE_OWNER, string(owner, "the owner"))).number(8)

    def reload(self) -> results.Reload:
        return results.read_reload(self._call_long(Request(Type.RELOAD)))

    def drain(self, link: str) -> None:
        self._call(Request(Type.DRAIN, string(link, "the link") + b"\1"))

    def undrain(self, link: str) -> None:
        self._call(Request(Type.DRAIN, string(link, "the link") + b"\0"))

    def backup(self, path: FileName) -> int:
        """Writes a copy of the state and returns its size. Only a whole copy replaces `path`."""
        target = Path(path)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".cac-") as folder:
            draft = Path(folder, "backup")
            draft.touch(0o600)
            try:
                size = self._pool.run_on_active(lambda connection: _download(connection, draft))
            except _FileFailed as failure:
                raise failure.args[0] from None
            draft.replace(target)
        return size

    def _call(self, request: Request) -> Reader:
        return self._pool.run(lambda connection: connection.call(request))

    def _inspect(self, request: Request) -> Reader:
        return self._pool.run_on_active(lambda connection: connection.call(request))

    def _call_long(self, request: Request) -> Reader:
        return self._pool.run_on_active(lambda connection: _patient(connection).call(request))

    def _pages(self, kind: Type, cursor_size: int, filters: bytes,
               read: Callable[[Reader], T]) -> builtins.list[T]:
        """A cursor means nothing to another daemon, so each attempt starts at the first page."""
        def collect(connection: Connection) -> builtins.list[T]:
            items: builtins.list[T] = []
            cursor = bytes(cursor_size)
            while True:
                page = connection.call(Request(kind, cursor + filters))
                cursor = page.take(cursor_size)
                items += map(read, page.records())
                if not any(cursor):
                    return items

        return self._pool.run_on_active(collect)


def _patient(connection: Connection) -> Connection:
    """A daemon that has just answered a PING is busy rather than dead, and gets longer."""
    connection.call(Request(Type.PING))
    connection.wait = max(connection.wait, LONG_WAIT)
    return connection


class _FileFailed(Error):
    """Carries a local OSError past the pool, which would take it for a lost connection."""


def _download(connection: Connection, path: Path) -> int:
    _patient(connection)
    offset, size = 0, 1
    while offset < size:
        reply = connection.call(Request(Type.BACKUP, number(offset, 8, "the offset")))
        size, piece = reply.number(8), reply.record()
        if not piece:
            raise BadReply("the backup ended early")
        try:
            with open(path, "ab" if offset else "wb") as file:
                offset += file.write(piece)
                if offset >= size:
                    file.flush()
                    os.fsync(file)
        except OSError as error:
            raise _FileFailed(error) from None
    return size


class Pipeline:
    """Collects requests, with the arguments of Client's methods, for run() to send together."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._requests: list[Request] = []

    def admit(self, id: str, class_name: str, links: str | Iterable[str], *, count: int = 1,
              lease: float | None = None, owner: str = "", force: bool = False) -> None:
        kind = Type.FORCE_ADMIT if force else Type.ADMIT
        self._requests.append(wire.admission(kind, id, class_name, links, count, lease, owner))

    def check(self, class_name: str, links: str | Iterable[str], *, count: int = 1) -> None:
        self._requests.append(wire.admission(Type.CHECK, "", class_name, links, count, None, ""))

    def modify(self, id: str, class_name: str, links: str | Iterable[str], *, count: int = 1,
               lease: float | None = None, owner: str = "", force: bool = False) -> None:
        kind = Type.FORCE_MODIFY if force else Type.MODIFY
        self._requests.append(wire.admission(kind, id, class_name, links, count, lease, owner))

    def release(self, id: str) -> None:
        self._requests.append(wire.release(id))

    def renew(self, id: str, lease: float | None = None) -> None:
        self._requests.append(wire.renew(id, lease))

    def run(self) -> list[Error | None]:
        """Empties the pipeline. For each request, None if it succeeded and else its exception."""
        requests, self._requests = self._requests, []
        outcomes: dict[int, Error | None] = {}

        def send(connection: Connection, window: range) -> None:
            unanswered = [i for i in window if i not in outcomes]
            for n, reply in enumerate(connection.exchange([requests[i] for i in unanswered])):
                error = reply if isinstance(reply, StatusError) else None
                if error and calls_for_resend(error):
                    raise error
                outcomes[unanswered[n]] = error

        try:
            for window in _windows(requests):
                self._pool.run(lambda connection: send(connection, window))
        except Error as failure:
            return [outcomes.get(i, failure) for i in range(len(requests))]
        return [outcomes[i] for i in range(len(requests))]


def _windows(requests: list[Request]) -> Iterator[range]:
    """No id is twice in a window, or sending it again could undo the later of the two."""
    start = size = 0
    ids: set[str] = set()
    for i, request in enumerate(requests):
        size += len(request.body)
        if i > start and (i - start == WINDOW_REQUESTS or size > WINDOW_BYTES or request.id in ids):
            yield range(start, i)
            start, size, ids = i, len(request.body), set()
        if request.id is not None:
            ids.add(request.id)
    if requests:
        yield range(start, len(requests))
