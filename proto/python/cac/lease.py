"""A reservation that lasts as long as a `with` block."""
from __future__ import annotations

import secrets
import threading
import time
from collections.abc import Callable, Iterable

from . import session, wire
from .connection import Connection
from .errors import Error, Lost, NotFound, Unavailable, Unreachable, Unsupported
from .pool import PAUSE, Pool, call_active
from .results import Grant, read_grant
from .session import Mode, Stream, Terms
from .wire import Reader, Request, Type


def new_token() -> int:
    """A number that tells one holder of an id from the next."""
    return 1 + secrets.randbelow(2 ** 64 - 1)


class Lease:
    """Admits on entry, renews from a thread, and releases on exit. Client.reserve() makes one.

    `choice` and `displaced` are those of the last Grant.
    """

    def __init__(self, pool: Pool, terms: Terms, request: Request, admission: Request | None,
                 on_lost: Callable[[Lost], object] | None) -> None:
        """`admission` stands in for `request` if the daemon is too old to know sessions."""
        assert terms.lease
        self.id = terms.id
        self.lost = threading.Event()
        self.choice = 0
        self.displaced: tuple[str, ...] = ()
        self._pool = pool
        self._terms = terms
        self._token = terms.token  # 0 if the daemon that admitted it knew no tokens
        self._request = request
        self._admission = admission
        self._length = terms.lease
        self._on_lost = on_lost
        self._loss: Lost | None = None
        self._expiry = 0.0  # the daemon holds the reservation at least until then
        self._ending = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name=f"cac lease {self.id}",
                                         daemon=True)

    def check(self) -> None:
        """Raises Lost if the reservation is gone, or may be."""
        if self._loss:
            raise self._loss

    def replace(self, streams: Iterable[Stream], *, fallbacks: Iterable[Iterable[Stream]] = (),
                precedence: int | None = None, preempt: bool = False) -> Grant:
        """Swaps the streams in one step, or raises Rejected and keeps them, or raises Lost.

        The precedence stays unless it is given, and 0 takes it away.
        """
        if not self._expiry or self._ending.is_set():
            raise RuntimeError("a Lease holds its reservation only inside its block")
        self.check()
        terms = self._terms._replace(
            mode=Mode.OWN, token=self._token, preempt=preempt,
            precedence=self._terms.precedence if precedence is None else precedence)
        request = session.request(Type.RESERVE, terms, streams, fallbacks)
        try:
            reply = self._pool.run(lambda connection: call_active(connection, request))
        except NotFound as error:
            raise self._lose(error) from error
        self._terms = terms
        return self._note_grant(reply)

    def __enter__(self) -> Lease:
        if self._expiry:
            raise RuntimeError("a Lease serves once; call reserve() again")
        self._extend(self._admit, self._pool.timeout)
        self._renewer.start()
        return self

    def __exit__(self, kind: object, exception: BaseException | None, traceback: object) -> None:
        self._ending.set()
        if threading.current_thread() is not self._renewer:
            self._renewer.join()
        if self._loss and isinstance(self._loss.__cause__, NotFound):
            return  # the id may be someone else's by now
        release = wire.release(self.id, self._token)
        try:
            self._pool.run(lambda connection: call_active(connection, release))
        except Error:
            # The lease will run out anyway, and the earlier trouble is the one to report.
            if exception is None and not self._loss:
                raise

    def _note_grant(self, reply: Reader) -> Grant:
        grant = read_grant(reply)
        self.choice, self.displaced = grant.choice, grant.displaced
        return grant

    def _admit(self, connection: Connection) -> None:
        """Each daemon of a list is asked for the session first, since they may differ in age."""
        try:
            self._note_grant(call_active(connection, self._request))
        except Unsupported:
            if not self._admission:
                raise
            connection.call(self._admission)
            self._token = 0

    def _extend(self, ask: Callable[[Connection], object], timeout: float) -> None:
        def send(connection: Connection) -> float:
            sent = time.monotonic()
            ask(connection)
            return sent

        self._expiry = self._pool.run(send, timeout) + self._length

    def _keep(self) -> None:
        try:
            while not self._ending.wait(self._expiry - self._length * 2 / 3 - time.monotonic()):
                self._renew()
        except (Error, ValueError) as error:  # ValueError: the client was closed
            loss = self._lose(error)
            if self._on_lost and not self._ending.is_set():
                self._on_lost(loss)

    def _lose(self, cause: Exception) -> Lost:
        loss = Lost(f"reservation {self.id!r} is lost: {cause}")
        loss.__cause__ = cause
        self._loss = loss
        self.lost.set()
        return loss

    def _renew(self) -> None:
        renewal = wire.renew(self.id, self._length, self._token)
        while True:
            # Even after the expiry it is worth one question: this process may have been paused.
            left = max(self._expiry - time.monotonic(), PAUSE)
            try:
                return self._extend(lambda connection: call_active(connection, renewal),
                                    min(left, self._pool.timeout))
            except (Unreachable, Unavailable):
                if time.monotonic() >= self._expiry:
                    raise
            if self._ending.wait(PAUSE):
                return
