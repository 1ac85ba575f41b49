"""Random requests, reloads and crashes go to the daemon and to a model, and the two must agree."""
import copy
import random
from resource import RLIMIT_FSIZE

import pytest

import wire
from ledger_model import Config, Held, Ledger, LinkSpec
from programs import wait_until
from wire import Cause, Outcome, Status

LINKS = list("abcde")
CLASSES = ["voice", "video", "data", "bulk"]
OWNERS = ["", "east", "west"]
IDS = [f"id-{i}" for i in range(24)]
LEASES = [0, 0, 3600000, 7200000]  # none runs out unless the test makes it
STEPS = 1500


def random_config(rng, keep=()):
    """Carries every reservation in `keep`. Round rates make exact fits common."""
    classes = {held.cls for held in keep} | set(rng.sample(CLASSES, rng.randint(2, 4)))
    links = {link for held in keep for link in held.links} | set(rng.sample(LINKS, 4))

    def shuffled(names):
        return rng.sample(sorted(names), len(names))

    def spec(link):
        carried = {held.cls for held in keep if link in held.links}
        carried |= set(shuffled(classes)[rng.random() < 0.3:])
        return LinkSpec(rng.randint(4, 40) * 64000, shuffled(carried))

    rates = [32000, 64000, 128000, rng.randint(1000, 200000)]
    return Config({name: rng.choice(rates) for name in shuffled(classes)},
                  {name: spec(name) for name in shuffled(links)})


def answer(reply):
    return reply.refusal if reply.status == Status.REJECTED else reply.status


class Trial:
    def __init__(self, seed, start_daemon):
        self.rng = random.Random(seed)
        self.model = Ledger(random_config(self.rng))
        self.daemon = start_daemon(self.model.config.text())
        self.client = self.daemon.connect()
        self.seen = set()

    def some(self, likely, possible):
        return self.rng.choice(list(likely) if likely and self.rng.random() < 0.9 else possible)

    def some_request(self):
        rng, config = self.rng, self.model.config
        links = rng.sample(self.some([list(config.links)], [LINKS * 2]), rng.randint(1, 3))
        return Held(rng.choice(OWNERS), self.some(config.rates, CLASSES),
                    self.some([1, 2, 3, 5], [0, 20, 2**32 - 1]), rng.choice(LEASES), links)

    def variation(self, id):
        """What the id holds, with up to two fields changed."""
        other = self.some_request()
        fields = self.rng.sample(Held._fields, self.rng.randint(0, 2))
        return self.model.held.get(id, other)._replace(**{f: getattr(other, f) for f in fields})

    def ask(self, verb, id, new):
        reply = getattr(self.client, verb)(id=id, **new._asdict())
        assert answer(reply) == getattr(self.model, verb)(id, new), (verb, id, new)
        self.seen.add(reply.status)

    def admit(self, _held):
        self.ask("admit", self.rng.choice(IDS), self.some_request())

    def repeat(self, id):
        self.ask("admit", id, self.variation(id))

    def check(self, id):
        self.ask("check", id, self.some_request())

    def modify(self, id):
        self.ask("modify", id, self.variation(id))

    def renew(self, id):
        lease_ms = self.rng.choice(LEASES)
        assert answer(self.client.renew(id, lease_ms)) == self.model.renew(id, lease_ms)

    def expire(self, id):
        assert self.client.renew(id, 1).ok == self.model.release(id)
        wait_until(lambda: id not in self.client.list())

    def release(self, id):
        assert self.client.release(id) == self.model.release(id)

    def release_owner(self, _held):
        owner = self.rng.choice(OWNERS[1:])
        assert self.client.release_owner(owner) == self.model.release_owner(owner)

    def drain(self, _held):
        link, on = self.rng.choice(LINKS), self.rng.random() < 0.25
        assert answer(self.client.drain(link, on)) == self.model.drain(link, on)

    def reload(self, _held):
        config = random_config(self.rng, self.rng.choice([[], list(self.model.held.values())]))
        if self.rng.random() < 0.2:
            text, expected = config.text()[:-1], Outcome.BAD_FILE
        else:
            text, expected = config.text(), self.model.reload(config)
        assert self.daemon.reload(text).outcome == expected
        self.seen.add(expected.name)

    def restart(self, _held):
        self.rng.choice([self.daemon.kill, self.daemon.kill, self.daemon.stop])()
        self.daemon.configure(self.model.config.text())
        self.client = self.daemon.start().connect()
        self.compare()

    def some_change(self):
        """A request, and how to put it to a model."""
        id = self.rng.choice(IDS[:8])
        new, link, on = self.variation(id), self.rng.choice(LINKS), self.rng.random() < 0.25
        return self.rng.choice([
            *[(wire.admit(id, **new._asdict()), lambda model: model.admit(id, new))] * 3,
            (wire.check(**new._asdict()), lambda model: model.check(id, new)),
            (wire.modify(id, **new._asdict()), lambda model: model.modify(id, new)),
            (wire.renew(id, new.lease_ms), lambda model: model.renew(id, new.lease_ms)),
            (wire.release(id), lambda model: bytes([model.release(id)])),
            (wire.drain(link, on), lambda model: model.drain(link, on))])

    def fill_disk(self, _held):
        """Each reply in a pipeline must hold as if the refused requests had never come."""
        self.daemon.limit(RLIMIT_FSIZE, self.rng.randint(4096, 24000))
        for _ in range(4):
            requests, effects = zip(*(self.some_change() for _ in range(20)))
            for reply, effect in zip(self.client.pipeline(requests), effects):
                if reply.status == Status.UNAVAILABLE:
                    assert reply.cause == Cause.STORE
                    assert effect(copy.deepcopy(self.model)) in (Status.OK, b"\1")
                else:
                    assert (reply.ok and reply.body or answer(reply)) == effect(self.model)
                self.seen.add(reply.status)
        self.compare()
        if self.rng.random() < 0.5:
            self.restart(None)
        self.daemon.limit(RLIMIT_FSIZE)

    def step(self):
        weights = {self.admit: 30, self.repeat: 8, self.check: 8, self.modify: 22, self.renew: 5,
                   self.expire: 1, self.release: 10, self.release_owner: 1, self.drain: 5,
                   self.reload: 5}
        if self.daemon.state != "none":
            weights.update({self.restart: 0.5, self.fill_disk: 0.7})
        action, = self.rng.choices(list(weights), list(weights.values()))
        action(self.some(self.model.held, IDS))

    def compare_link(self, name):
        model, spec = self.model, self.model.config.links[name]
        link, held, used = self.client.link(name), model.on(name), model.used(name)
        assert (link.capacity, link.used) == (spec.capacity, used)
        assert link.mean == pytest.approx(used)
        assert (link.draining, link.overbooked) == (name in model.draining, used > spec.capacity)
        assert (link.reservations, link.connections) == (len(held), sum(h.count for h in held))
        assert {c.name: (c.connections, c.room) for c in link.classes.values()} == {
            cls: (sum(h.count for h in held if h.cls == cls), model.room(name, cls))
            for cls in spec.classes}
        assert self.client.links()[name] == link._replace(classes=None)
        if link.overbooked:
            self.seen.add("overbooked")

    def compare_list(self, link="", owner=""):
        listed = self.client.list(link, owner)
        assert {id: Held(*entry[1:6]) for id, entry in listed.items()} == {
            id: held for id, held in self.model.held.items()
            if link in ["", *held.links] and owner in ("", held.owner)}
        assert all(e.lease_ms / 2 < e.left_ms <= e.lease_ms for e in listed.values() if e.lease_ms)

    def compare(self):
        links = list(self.model.config.links)
        assert sorted(self.client.links()) == sorted(links)
        for name in links:
            self.compare_link(name)
        self.compare_list()
        self.compare_list(self.rng.choice(["", *links]), self.rng.choice(OWNERS))


@pytest.mark.parametrize("seed, stored", [(seed, seed >= 2) for seed in range(6)])
def test_the_daemon_agrees_with_the_model(start_daemon, start_stored, seed, stored):
    trial = Trial(seed, start_stored if stored else start_daemon)
    for step in range(1, STEPS + 1):
        trial.step()
        if step % 10 == 0:
            trial.compare()
    assert trial.seen >= {*list(Status)[:6], *Outcome.__members__, "overbooked"}
    assert (Status.UNAVAILABLE in trial.seen) == stored
