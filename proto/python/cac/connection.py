"""One socket to one daemon, for one thread at a time."""
from __future__ import annotations

import re
import socket
import ssl
import time
from collections.abc import Iterator, Sequence

from .errors import BadReply, StatusError
from .wire import HEADER, MAX_BODY, VERSION, Reader, Request, status_error

_VERIFY_X509_PARTIAL_CHAIN = 0x80000  # OpenSSL's flag, which has no name in Python 3.9


def host_and_port(address: str) -> tuple[str, int] | None:
    """None for the path of a Unix socket."""
    match = re.fullmatch(r"([^/]+):([0-9]+)", address)
    if not match:
        return None
    if not 0 < int(match[2]) < 65536:
        raise ValueError(f"the port of {address!r} is outside 1 to 65535")
    return match[1].strip("[]"), int(match[2])


def tls_context(ca: str | None, cert: str | None, key: str | None) -> ssl.SSLContext:
    """Without `ca` the system's authorities are trusted. Without `key` it is in `cert`."""
    if key and not cert:
        raise ValueError(f"the key {key!r} needs a certificate: give cert= or $CAC_CERT")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise ValueError(f"cannot load the authority {ca!r}: {error}") from None
    # As in libcac, whatever Python's own defaults are: an intermediate authority needs no root,
    # and an authority need not have the extensions that Python 3.13 insists on.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if ca:
        context.verify_flags |= _VERIFY_X509_PARTIAL_CHAIN
    try:
        if cert:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise ValueError(f"cannot load the certificate {cert!r} with the key {key or cert!r}: "
                         f"{error}") from None
    return context


def _time_left(deadline: float) -> float:
    left = deadline - time.monotonic()
    if left <= 0:
        raise socket.timeout("timed out")
    return left


def _connect(address: str, tls: ssl.SSLContext | None, wait: float) -> socket.socket:
    deadline = time.monotonic() + wait
    remote = host_and_port(address)
    stream = socket.create_connection(remote, wait) if remote else socket.socket(socket.AF_UNIX)
    try:
        stream.settimeout(_time_left(deadline))
        if not remote:
            stream.connect(address)
            return stream
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return tls.wrap_socket(stream, server_hostname=remote[0]) if tls else stream
    except BaseException:
        stream.close()
        raise


class Connection:
    def __init__(self, address: str, tls: ssl.SSLContext | None, wait: float) -> None:
        self.address = address
        self.wait = wait  # seconds that one exchange may take
        self.in_step = True  # no reply is outstanding, so the connection can be used again
        self._socket = _connect(address, tls, wait)
        self._input = bytearray()
        self._tag = 0

    def close(self) -> None:
        self._socket.close()

    def call(self, request: Request) -> Reader:
        reply, = self.exchange([request])
        if isinstance(reply, StatusError):
            raise reply
        return reply

    def exchange(self, requests: Sequence[Request]) -> Iterator[Reader | StatusError]:
        """Writes all before it reads, so several requests must fit in the socket's buffer."""
        deadline = time.monotonic() + self.wait
        first, self._tag = self._tag, (self._tag + len(requests)) % 2 ** 31
        self.in_step = False
        self._socket.settimeout(self.wait)
        try:
            self._socket.sendall(b"".join(r.frame(tag) for tag, r in enumerate(requests, first)))
        except (ConnectionError, ssl.SSLEOFError):
            pass  # a daemon that turns us away says why before it closes
        for tag, request in enumerate(requests, first):
            yield self._reply(request, tag, deadline)
        self.in_step = True

    def _reply(self, request: Request, sent_tag: int, deadline: float) -> Reader | StatusError:
        length, version, kind, status, tag = HEADER.unpack(self._read(HEADER.size, deadline))
        if version != VERSION or length > MAX_BODY:
            raise BadReply(f"{self.address} does not speak cacd's protocol, or expects TLS")
        body = Reader(self._read(length, deadline))
        if kind == 0 and status:
            raise status_error(status, body)
        if (kind, tag) != (request.type, sent_tag):
            raise BadReply(f"{self.address} answered a request that was not made")
        return status_error(status, body) if status else body

    def _read(self, size: int, deadline: float) -> bytes:
        while len(self._input) < size:
            self._socket.settimeout(_time_left(deadline))
            data = self._socket.recv(65536)
            if not data:
                raise ConnectionError("the daemon closed the connection")
            self._input += data
        data = bytes(self._input[:size])
        del self._input[:size]
        return data
