"""Pipelined changes from several clients, each of which knows what the daemon may hold for it."""
import json
import random
from collections import deque

import wire
from ledger_model import Held, listed, load
from wire import Mode, Stream

CLIENTS = 4
IDS = 200  # for each client
DEPTH = 48
RATES = {"thin": 1000, "thick": 7000}
HOUR = 3600000

# With the longest names a reservation takes 3 kB, so a few thousand changes call for a snapshot.
LINKS = [letter * 255 for letter in "abcdefghijkl"]
TREE = LINKS[0]  # the multicast link
GATES = [f"gate{number}" for number in range(CLIENTS)]  # one for each client to drain
TOO_MUCH = [Stream("thick", GATES[0], 2**32 - 1)]  # a first choice that never fits


def config(sync="process"):
    link = {"capacity": "100Gbit/s", "buffer": "20ms", "overflow": 1e-6}
    return json.dumps({
        "server": {"sync": sync},
        "classes": {name: {"model": "constant", "rate": f"{rate}bit/s",
                           "scalable": {"min": "500bit/s", "max": "9kbit/s"}}
                    for name, rate in RATES.items()},
        "links": {name: {**link, "multicast": name == TREE} for name in LINKS + GATES}})


def seen(value):
    """A listing does not show the token. A lost one shows when the next request needs it."""
    return value._replace(token=0) if isinstance(value, Held) else value


class Caller:
    """`state` maps ids to Held, and its gate to True, as they will be once all it sent is done."""

    def __init__(self, number, rng):
        self.rng = rng
        self.gate = GATES[number]
        self.ids = [f"{number}-{i}-".ljust(255, "x") for i in range(IDS)]
        self.paths = [rng.sample(LINKS, rng.randint(8, len(LINKS))) for _ in range(16)]
        self.state = {}
        self.doubtful = deque()  # (key, its value before), for each change that may be missing
        self.changes = 0
        self.client = None

    def some_change(self):
        """A request, and the key and value that it sets. No value comes twice."""
        rng, choice = self.rng, self.rng.random()
        id, lease_ms = rng.choice(self.ids), HOUR + self.changes
        old = self.state.get(id)
        if choice < 0.02:
            on = self.gate not in self.state
            return wire.drain(self.gate, on), self.gate, on or None
        own = old and old.token and rng.random() < 0.5
        if old and choice < 0.2:
            return wire.release_own(id, old.token) if own else wire.release(id), id, None
        if old and choice < 0.8:
            request = (wire.renew_own(id, old.token, lease_ms=lease_ms) if own
                       else wire.renew(id, lease_ms))
            return request, id, old._replace(lease_ms=lease_ms)
        owner = old.owner if own else f"{self.changes}".ljust(255, "o")
        first = Stream(rng.choice(list(RATES)), rng.choice(self.paths), rng.randint(1, 9))
        if not own and rng.random() < 0.6:
            request = (wire.modify if old else wire.admit)(
                id, first.cls, first.links, count=first.count, lease_ms=lease_ms, owner=owner)
            return request, id, Held(owner, [first], lease_ms, 0, *(old[4:] if old else (0, 0)))
        new = Held(owner, [first, *(self.some_stream() for _ in range(rng.randint(0, 2)))],
                   lease_ms, rng.randint(0, 1), rng.randint(1, 15),
                   old.token if own else rng.randrange(1, 2**64))
        choices = [*[TOO_MUCH] * new.choice, new.streams]
        mode = Mode.OWN if own else Mode.MODIFY if old else rng.choice([Mode.PUT, Mode.ADMIT])
        return wire.reserve(id, *choices, owner=owner, lease_ms=lease_ms, token=new.token,
                            mode=mode, precedence=new.precedence), id, new

    def some_stream(self):
        rng = self.rng
        return Stream(rng.choice(list(RATES)), rng.sample(LINKS[:4], 2), rng.randint(1, 9),
                      rng.choice([0, 500, rng.randint(500, 9000)]), rng.choice(["", "s", "t"]))

    def set(self, key, value):
        self.state[key] = value
        if value is None:
            del self.state[key]

    def send(self, most=DEPTH):
        requests = []
        for _ in range(self.rng.randint(1, most)):
            self.changes += 1
            request, key, value = self.some_change()
            self.doubtful.append((key, self.state.get(key)))
            self.set(key, value)
            requests.append(request)
        self.client.send(*requests)

    def receive(self, trusting=True):
        while self.client.awaited:
            assert self.client.receive().ok
            if trusting:
                self.doubtful.popleft()

    def reconcile(self, found):
        """Requests take effect in order, so only the last doubtful ones may be missing."""
        keys = [*self.ids, self.gate]
        wrong = {key for key in keys if found.get(key) != seen(self.state.get(key))}
        while wrong and self.doubtful:
            key, before = self.doubtful.pop()
            self.set(key, before)
            (wrong.discard if found.get(key) == seen(before) else wrong.add)(key)
        assert not wrong, "an acknowledged change is lost, or a later one came without an earlier"
        self.doubtful.clear()


class Churn:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.callers = [Caller(number, self.rng) for number in range(CLIENTS)]

    @property
    def changes(self):
        return sum(caller.changes for caller in self.callers)

    def connect(self, daemon):
        for caller in self.callers:
            if caller.client:
                caller.client.close()
            caller.client = daemon.connect()

    def run(self, changes, trusting=True):
        """Leaves requests in flight. Unless `trusting`, acknowledged changes stay doubtful."""
        end = self.changes + changes
        while self.changes < end:
            for caller in self.callers:
                caller.receive(trusting)
                caller.send()

    def finish(self, trusting=True):
        """Reads the replies that are left, or that a dead daemon had sent."""
        for caller in self.callers:
            try:
                caller.receive(trusting)
            except ConnectionError:
                pass

    def verify(self, daemon):
        with daemon.connect() as client:
            held = listed(client)
            links = client.links()
        found = {**held, **{name: True for name, link in links.items() if link.draining}}
        for caller in self.callers:
            caller.reconcile(found)
        assert set(found) == set().union(*(caller.state for caller in self.callers))
        for name, link in links.items():
            here = [s for entry in held.values() for s in entry.streams if name in s.links]
            assert (link.connections, link.used, link.sources) == (
                sum(s.count for s in here), load(here, RATES, name == TREE),
                len({(s.cls, s.source) for s in here if s.source}))
            assert link.reservations == sum(
                any(name in s.links for s in entry.streams) for entry in held.values())
