"""Clients that record what a group of daemons told them, and a check of those records."""
import random
import threading
import time
from collections import namedtuple

import wire
from wire import Client, Status

# `sent` is of the first attempt. `held` is what a RELEASE said, if it was asked only once.
Event = namedtuple("Event", "kind id sent answered status held")
IDS = 6  # of each client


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
        make = {"admit": lambda id: wire.admit(id, "unit", ["a", "b"], owner="o" * 200),
                "renew": wire.renew, "release": wire.release}
        serial, ids = 0, [f"{self.name}-first-{i}" for i in range(IDS)]
        while not self.stopping:
            plan = [(self.draw.choice(["admit", "admit", "renew", "release"]), id) for id in ids]
            sent, first = time.monotonic(), True
            while plan:
                replies = self.attempt([make[kind](id) for kind, id in plan])
                for (kind, id), reply in zip(plan, replies):
                    held = bool(reply.body[0]) if kind == "release" and first else None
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
        if event.kind == "release":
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
    surely_held = 0
    for moment, step in sorted(spans + [(since, 1) for since in held.values()]):
        surely_held += step
        if surely_held > slots:
            return found + [f"overcommitted at {moment}"]
    return found
