"""The Python client of cacd, the connection admission control daemon.

    with cac.Client() as client, client.reserve("call-1", "voice", ["uplink"]):
        carry_the_call()
"""
from .client import Client
from .errors import (BadReply, Cause, Conflict, Denied, Error, Lost, Malformed, NotFound, Reason,
                     Rejected, StatusError, TimedOut, Unavailable, UnknownName, Unreachable,
                     Unsupported)
from .lease import Lease, new_token
from .pipeline import Pipeline
from .results import (Grant, Link, LinkClass, LinkQueue, LinkSource, Outcome, Owner, Reload,
                      Reservation)
from .session import Stream

__all__ = [
    "BadReply", "Cause", "Client", "Conflict", "Denied", "Error", "Grant", "Lease", "Link",
    "LinkClass", "LinkQueue", "LinkSource", "Lost", "Malformed", "NotFound", "Outcome", "Owner",
    "Pipeline", "Reason", "Rejected", "Reload", "Reservation", "StatusError", "Stream", "TimedOut",
    "Unavailable", "UnknownName", "Unreachable", "Unsupported", "new_token",
]
