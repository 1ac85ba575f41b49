"""The Python client of cacd, the connection admission control daemon.

    with cac.Client() as client, client.reserve("call-1", "voice", ["uplink"]):
        carry_the_call()
"""
from .client import Client, Pipeline
from .errors import (BadReply, Cause, Conflict, Denied, Error, Lost, Malformed, NotFound, Reason,
                     Rejected, StatusError, TimedOut, Unavailable, UnknownName, Unreachable,
                     Unsupported)
from .lease import Lease
from .results import Link, LinkClass, LinkQueue, Outcome, Reload, Reservation

__all__ = [
    "BadReply", "Cause", "Client", "Conflict", "Denied", "Error", "Lease", "Link", "LinkClass",
    "LinkQueue", "Lost", "Malformed", "NotFound", "Outcome", "Pipeline", "Reason", "Rejected",
    "Reload", "Reservation", "StatusError", "TimedOut", "Unavailable", "UnknownName",
    "Unreachable", "Unsupported",
]
