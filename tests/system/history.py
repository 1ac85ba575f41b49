"""Clients that record what a group of daemons told them, and a check of those records."""
import random
import threading
import time
import zlib
from collections import namedtuple

import wire
from wire import Client, Mode, Status, Stream

# `sent` is of the first attempt. `held` is what a RELEASE said, if it was asked only once.
Event = namedtuple("Event", "kind id sent answered status held")
IDS = 6  # of each client


def request(kind, id):
    """Every reservation takes 1 Mbit/s of the link `a`. Half of the ids are those of sessions.

    The kinds that begin with "late" have the token of an earlier holder.
    """
    owner, token = "o" * 200, zlib.crc32(id.encode()) + 1
    if kind.startswith("late"):
        return (wire.renew_own if kind == "late renew" else wire.release_own)(id, token + 1)
    if not is_session(id):
        return {"admit": wire.admit(id, "unit", ["a", "b"], owner=owner),
                "renew": wire.renew(id), "release": wire.release(id)}[kind]
    return {"admit": wire.reserve(id, [Stream("unit", ["c"], 11)], streams(id), owner=owner,
                                  token=token, mode=Mode.PUT if token % 4 else Mode.ADMIT),
            "renew": wire.renew_own(id, token), "release": wire.release_own(id, token)}[kind]


def is_session(id):
    return zlib.crc32(id.encode()) % 2 == 1


def streams(id):
    if not is_session(id):
        return [Stream("unit", ["a", "b"])]
    return [Stream("unit", ["a", "b"], 2, 150_000, "news"), Stream("unit", ["a"], 1, 700_000)]


class Caller(threading.Thread):
    """Admits, renews and releases its own ids, and goes round the daemons until one answers."""

    def __init__(self, sockets, name, patience):
        super().__init__(name=name)
        self.sockets, self.patience, self.draw = list(sockets), patience, random.Random(name)
        self.events, self.stopping, self.client = [], False, None

    def attempt(self, requests):
        """The replies up to the first that is missing or UNAVAILABLE."""
        replies = []
        try:
            self.client = self.client or Client(self.sockets[0])
            self.client.socket.settimeout(self.patience)
            self.client.send(*requests)
            while len(replies) < len(requests):
                if (reply := self.client.receive()).status == Status.UNAVAILABLE:
                    raise ConnectionError(reply.message)
                replies.append(reply)
        except OSError:
            if self.client:
                self.client.close()
            self.client, self.sockets = None, self.sockets[1:] + self.sockets[:1]
            time.sleep(0.01)
        return replies

    def run(self):
        kinds = ["admit", "renew", "release"] * 2 + ["admit", "admit", "late renew", "late release"]
        serial, ids = 0, [f"{self.name}-first-{i}" for i in range(IDS)]
        while not self.stopping:
            plan = [(self.draw.choice(kinds), id) for id in ids]
            sent, first = time.monotonic(), True
            while plan:
                replies = self.attempt([request(kind, id) for kind, id in plan])
                for (kind, id), reply in zip(plan, replies):
                    told = kind == "late release" or kind == "release" and first
                    held = bool(reply.body[0]) if told else None
                    self.events.append(Event(kind, id, sent, time.monotonic(), reply.status, held))
                    if kind == "release":  # ids are not reused, since a request may come late
                        serial += 1
                        ids[ids.index(id)] = f"{self.name}-{serial}"
                plan, first = plan[len(replies):], False
                if plan and self.stopping == "at once":
                    return


def faults(callers, listed, slots):
    """What the records and the final listing show that no correct daemon could have done."""
    found, held, spans = [], {}, []
    for event in (event for caller in callers for event in caller.events):
        was_held = event.id in held
        if event.kind.startswith("late"):
            if event.held or event.kind == "late renew" and event.status != Status.NOT_FOUND:
                found.append(f"taken for the holder: {event}")
        elif event.kind == "release":
            if event.held is not None and event.held != was_held:
                found.append(f"{'lost' if was_held else 'made up'}: {event}")
            if was_held:
                spans += [(held.pop(event.id), 1), (event.sent, -1)]
        elif was_held and event.status != Status.OK:
            found.append(f"{'lost' if event.kind == 'renew' else 'doubled'}: {event}")
        elif event.status == Status.OK and not was_held:
            if event.kind == "renew":
                found.append(f"made up: {event}")
            held[event.id] = event.answered
    found += [f"lost: {id}" for id in held.keys() - listed.keys()]
    found += [f"resurrected: {id}" for id in listed.keys() - held.keys()]
    found += [f"altered: {one}" for id, one in listed.items()
              if (one.streams, one.choice) != (streams(id), is_session(id))]
    surely_held = 0
    for moment, step in sorted(spans + [(since, 1) for since in held.values()]):
        surely_held += step
        if surely_held > slots:
            return found + [f"overcommitted at {moment}"]
    return found
