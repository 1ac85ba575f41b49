"""A reservation that lasts as long as a `with` block."""
from __future__ import annotations

import threading
import time
from collections.abc import Callable

from . import wire
from .connection import Connection
from .errors import Error, Lost, NotFound, Unavailable, Unreachable
from .pool import PAUSE, Pool


class Lease:
    """Admits on entry, renews from a thread, and releases on exit. Client.reserve() makes one."""

    def __init__(self, pool: Pool, id: str, admission: wire.Request, length: float,
                 on_lost: Callable[[Lost], object] | None) -> None:
        self.id = id
        self.lost = threading.Event()
        self._pool = pool
        self._admission = admission
        self._length = length
        self._on_lost = on_lost
        self._loss: Lost | None = None
        self._expiry = 0.0  # the daemon holds the reservation at least until then
        self._ending = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name=f"cac lease {id}", daemon=True)

    def check(self) -> None:
        """Raises Lost if the reservation is gone, or may be."""
        if self._loss:
            raise self._loss

    def __enter__(self) -> Lease:
        if self._expiry:
            raise RuntimeError("a Lease serves once; call reserve() again")
        self._extend(self._admission, self._pool.timeout)
        self._renewer.start()
        return self

    def __exit__(self, kind: object, exception: BaseException | None, traceback: object) -> None:
        self._ending.set()
        if threading.current_thread() is not self._renewer:
            self._renewer.join()
        if self._loss and isinstance(self._loss.__cause__, NotFound):
            return  # the id may be someone else's by now
        try:
            self._pool.run(lambda connection: connection.call(wire.release(self.id)))
        except Error:
            # The lease will run out anyway, and the earlier trouble is the one to report.
            if exception is None and not self._loss:
                raise

    def _extend(self, request: wire.Request, timeout: float) -> None:
        def send(connection: Connection) -> float:
            sent = time.monotonic()
            connection.call(request)
            return sent

        self._expiry = self._pool.run(send, timeout) + self._length

    def _keep(self) -> None:
        try:
            while not self._ending.wait(self._expiry - self._length * 2 / 3 - time.monotonic()):
                self._renew()
        except (Error, ValueError) as error:  # ValueError: the client was closed
            self._loss = Lost(f"reservation {self.id!r} is lost: {error}")
            self._loss.__cause__ = error
            self.lost.set()
            if self._on_lost and not self._ending.is_set():
                self._on_lost(self._loss)

    def _renew(self) -> None:
        while True:
            # Even after the expiry it is worth one question: this process may have been paused.
            left = max(self._expiry - time.monotonic(), PAUSE)
            try:
                return self._extend(wire.renew(self.id, self._length),
                                    min(left, self._pool.timeout))
            except (Unreachable, Unavailable):
                if time.monotonic() >= self._expiry:
                    raise
            if self._ending.wait(PAUSE):
                return
