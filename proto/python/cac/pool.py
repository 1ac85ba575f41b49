"""Lends each thread a connection to the active daemon, and tries again when one fails."""
from __future__ import annotations

import contextlib
import os
import ssl
import threading
import time
import weakref
from collections.abc import Callable
from typing import TypeVar

from .connection import Connection
from .errors import Cause, TimedOut, Unavailable, Unreachable, Unsupported
from .wire import Reader, Request, Type

T = TypeVar("T")

WAIT_FOR_ONE = 2.0  # seconds for any one daemon of a list
PAUSE = 0.05  # seconds between two rounds of the list
MAX_IDLE = 16


def calls_for_resend(reply: object) -> bool:
    return isinstance(reply, Unavailable) and reply.cause in (Cause.STANDBY, Cause.UNKNOWN_OUTCOME)


def _is_lasting(error: Exception) -> bool:
    """Waiting cures neither a socket's permissions nor a refused certificate."""
    cut_off = (ssl.SSLEOFError, ssl.SSLSyscallError, ssl.SSLZeroReturnError)
    return (isinstance(error, (PermissionError, ssl.SSLError)) and not isinstance(error, cut_off)
            and "EOF" not in str(getattr(error, "reason", "")))


def insist_on_active(connection: Connection) -> None:
    if not connection.call(Request(Type.ROLE)).number(1):
        raise Unavailable("it stands by", Cause.STANDBY)


def call_active(connection: Connection, request: Request) -> Reader:
    """During an upgrade, a standby may not know a request that the active daemon does."""
    try:
        return connection.call(request)
    except Unsupported:
        insist_on_active(connection)
        raise


class Pool:
    def __init__(self, addresses: list[str], tls: ssl.SSLContext | None, timeout: float) -> None:
        self.addresses = addresses
        self.timeout = timeout
        self._tls = tls
        self._active = 0  # the index of the address that answered last
        self._idle: list[Connection] = []
        self._lock = threading.Lock()
        self._closed = False
        _pools.add(self)

    def run(self, operation: Callable[[Connection], T], timeout: float | None = None) -> T:
        """Starts `operation` afresh on one daemon after another, until it ends or time is up."""
        timeout = timeout or self.timeout
        deadline = time.monotonic() + timeout
        problems: dict[str, Exception] = {}
        indexes = self._in_turn()
        while True:
            for index in indexes:
                if problems and time.monotonic() >= deadline:
                    raise TimedOut(f"no answer in {timeout:.3g} s: {_describe(problems)}")
                try:
                    return self._attempt(index, operation, deadline)
                except (OSError, Unavailable) as error:
                    if isinstance(error, Unavailable) and not calls_for_resend(error):
                        raise
                    problems[self.addresses[index]] = error
            if all(map(_is_lasting, problems.values())):
                raise Unreachable(_describe(problems))
            time.sleep(max(0, min(PAUSE, deadline - time.monotonic())))

    def run_on_active(self, operation: Callable[[Connection], T]) -> T:
        """For what a standby would answer too. It does so only if no daemon is active."""
        deadline = time.monotonic() + self.timeout
        for index in self._in_turn() if len(self.addresses) > 1 else []:
            with contextlib.suppress(OSError, Unavailable):
                self._attempt(index, insist_on_active, deadline)
                break
        return self.run(operation, max(deadline - time.monotonic(), PAUSE))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop_idle()

    def _in_turn(self) -> list[int]:
        first = self._active
        return [*range(first, len(self.addresses)), *range(first)]

    def _attempt(self, index: int, operation: Callable[[Connection], T], deadline: float) -> T:
        if len(self.addresses) > 1:
            deadline = min(deadline, time.monotonic() + WAIT_FOR_ONE)

        def time_left() -> float:
            return max(deadline - time.monotonic(), 0.001)

        address = self.addresses[index]
        connection = self._borrow(address) or Connection(address, self._tls, time_left())
        connection.wait = time_left()
        try:
            return operation(connection)
        except BaseException as error:
            if calls_for_resend(error):
                connection.in_step = False
            raise
        finally:
            self._give_back(index, connection)

    def _borrow(self, address: str) -> Connection | None:
        with self._lock:
            if self._closed:
                raise ValueError("the client is closed")
            return self._idle.pop() if self._idle and self._idle[-1].address == address else None

    def _give_back(self, index: int, connection: Connection) -> None:
        with self._lock:
            if connection.in_step and index != self._active:
                self._active = index
                self._drop_idle()
            elif not connection.in_step and index == self._active:
                self._drop_idle()  # what ended this one has most likely ended them too
            if connection.in_step and not self._closed and len(self._idle) < MAX_IDLE:
                self._idle.append(connection)
            else:
                connection.close()

    def _drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()


def _describe(problems: dict[str, Exception]) -> str:
    return "; ".join(f"{address}: {error}" for address, error in problems.items())


def _after_fork() -> None:
    """A child that used its parent's sockets would take its parent's replies."""
    for pool in _pools:
        pool._lock = threading.Lock()
        pool._drop_idle()


_pools: weakref.WeakSet[Pool] = weakref.WeakSet()
os.register_at_fork(after_in_child=_after_fork)
