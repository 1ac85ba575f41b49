"""Random requests, reloads and crashes go to the daemon and to a model, and the two must agree."""
import copy
import random
from resource import RLIMIT_FSIZE

import pytest

import wire
from ledger_model import (Admission, Config, Granted, Ledger, LinkSpec, Quota, Refused, Session,
                          listed)
from programs import wait_until
from wire import Cause, Mode, Outcome, Owner, Reason, Source, Status, Stream, Type

LINKS = list("abcde")
CLASSES = ["voice", "video", "data", "bulk"]
OWNERS = ["", "east", "west"]
IDS = [f"id-{i}" for i in range(24)]
LEASES = [0, 0, 3600000, 7200000]  # none runs out unless the test makes it
SOURCES = ["", "", "news", "news", "sport"]
TOKENS = [0, 1, 2, 2**64 - 1]
STEPS = 1200


def random_config(rng, keep=()):
    """Carries every stream in `keep`. Round rates make exact fits common."""
    classes = {held.cls for held in keep} | set(rng.sample(CLASSES, rng.randint(2, 4)))
    links = {link for held in keep for link in held.links} | set(rng.sample(LINKS, 4))

    def shuffled(names):
        return rng.sample(sorted(names), len(names))

    def spec(link):
        carried = {held.cls for held in keep if link in held.links}
        carried |= set(shuffled(classes)[rng.random() < 0.3:])
        return LinkSpec(rng.randint(4, 40) * 64000, shuffled(carried), rng.random() < 0.4)

    rates = [32000, 64000, 128000, rng.randint(1000, 200000)]
    means = {name: rng.choice(rates) for name in shuffled(classes)}
    ranges = {name: (mean // rng.choice([1, 2, 8]), mean * rng.choice([2, 4]))
              for name, mean in means.items() if rng.random() < 0.7}
    quotas = {name: rng.choice([Quota(rng.randint(0, 6)), Quota(None, rng.randint(4, 30) * 64000),
                                Quota(8, rng.randint(200000, 2000000))])
              for name in ("east", "north", "*") if rng.random() < 0.4}
    return Config(means, ranges, {name: spec(name) for name in shuffled(links)}, quotas)


def answer(reply):
    """As the model gives it."""
    if reply.type in (Type.RESERVE, Type.CHECK_RESERVE):
        if reply.status == Status.REJECTED:
            return Refused(reply.refusal, reply.session_refusal[3])
        return Granted(reply.choice) if reply.ok else reply.status
    if reply.type in (Type.RELEASE, Type.RELEASE_OWN):
        return bool(reply.fields().number("B"))
    return reply.refusal if reply.status == Status.REJECTED else reply.status


def session_request(id, new, kind=Type.RESERVE):
    choices, *_ = new
    return wire.reserve(id, *choices, kind=kind,
                        **{field: getattr(new, field) for field in Session._fields[1:]})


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
        return Admission(rng.choice(OWNERS), self.some(config.rates, CLASSES),
                         self.some([1, 2, 3, 5], [0, 20, 2**32 - 1]), rng.choice(LEASES), links)

    def vary(self, terms, other):
        """`terms`, with up to two fields from `other`."""
        fields = self.rng.sample(terms._fields, self.rng.randint(0, 2))
        return terms._replace(**{field: getattr(other, field) for field in fields})

    def variation(self, id):
        """What a client that knows no sessions sees under the id, or nearly."""
        other = self.some_request()
        if not (held := self.model.held.get(id)):
            return other
        first = held.streams[0]
        return self.vary(Admission(held.owner, first.cls, first.count, held.lease_ms, first.links),
                         other)

    def some_stream(self):
        """A sound one, on few links so that streams share them."""
        rng, config = self.rng, self.model.config
        cls = rng.choice(config.links[rng.choice(list(config.links))].classes)
        links = [name for name, link in config.links.items() if cls in link.classes]
        least, most = config.ranges.get(cls, (0, 0))
        return Stream(cls, rng.sample(links, rng.randint(1, min(2, len(links)))),
                      rng.choice([1, 1, 1, 2, 3, 20]),
                      rng.choice([0, least, most, most // 2, rng.randint(least, most)]),
                      rng.choice(SOURCES))

    def some_session(self):
        rng = self.rng
        choices = [[self.some_stream() for _ in range(rng.randint(1, 4))]
                   for _ in range(rng.choice([1, 1, 2, 4]))]
        if rng.random() < 0.05:
            fault = rng.choice([{"count": 0}, {"rate": 1}, {"rate": 10**7}, {"links": ["z"]}])
            choices[-1][-1] = choices[-1][-1]._replace(**fault)
        return Session(choices, rng.choice(OWNERS), rng.choice(LEASES), rng.choice(TOKENS),
                       rng.choice(list(Mode)), rng.choice([0, 0, 1, 15]))

    def session_variation(self, id):
        """Has what the id holds, or a part of it, as one of its choices."""
        rng, other = self.rng, self.some_session()
        if not (held := self.model.held.get(id)):
            return other
        streams = rng.choice([held.streams, rng.sample(held.streams, len(held.streams)),
                              held.streams[1:] or held.streams])
        return self.vary(Session([*other.choices[:rng.randint(0, 1)], streams], held.owner,
                                 held.lease_ms, held.token, other.mode, held.precedence), other)

    def some_holder(self, id):
        """An owner and a token, which are often those of the id."""
        rng, held = self.rng, self.model.held.get(id)
        return {"owner": held.owner if held and rng.random() < 0.7 else rng.choice(OWNERS),
                "token": held.token if held and rng.random() < 0.5 else rng.choice(TOKENS)}

    def ask(self, verb, id, new):
        reply = getattr(self.client, verb)(id=id, **new._asdict())
        assert answer(reply) == getattr(self.model, verb)(id, new), (verb, id, new)
        self.seen.add(reply.status)

    def ask_session(self, id, new):
        checked, done = (answer(self.client.call(session_request(id, new, kind)))
                         for kind in (Type.CHECK_RESERVE, Type.RESERVE))
        assert checked == done == self.model.reserve(id, new), (id, new)
        if isinstance(done, Granted):
            self.seen |= {new.mode.name, "fallback" if done.choice else "first choice"}
        elif isinstance(done, Refused):
            self.seen |= {done.refusal.reason.name, "later stream" if done.stream else "first"}

    def reserve(self, _held):
        self.ask_session(self.rng.choice(IDS), self.some_session())

    def replace(self, id):
        self.ask_session(id, self.session_variation(id))

    def renew_own(self, id):
        terms = {"lease_ms": self.rng.choice(LEASES), **self.some_holder(id)}
        assert self.client.call(wire.renew_own(id, **terms)).status == self.model.renew(id, **terms)

    def release_own(self, id):
        holder = self.some_holder(id)
        assert answer(self.client.call(wire.release_own(id, **holder))) == self.model.release(
            id, **holder)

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
        streams = [stream for held in self.model.held.values() for stream in held.streams]
        config = random_config(self.rng, self.rng.choice([[], streams]))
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
        session, holder = self.session_variation(id), self.some_holder(id)
        return self.rng.choice([
            *[(session_request(id, session), lambda model: model.reserve(id, session))] * 4,
            (wire.release_own(id, **holder), lambda model: model.release(id, **holder)),
            *[(wire.admit(id, **new._asdict()), lambda model: model.admit(id, new))] * 3,
            (wire.check(**new._asdict()), lambda model: model.check(id, new)),
            (wire.modify(id, **new._asdict()), lambda model: model.modify(id, new)),
            (wire.renew(id, new.lease_ms), lambda model: model.renew(id, new.lease_ms)),
            (wire.release(id), lambda model: model.release(id)),
            (wire.drain(link, on), lambda model: model.drain(link, on))])

    def fill_disk(self, _held):
        """Each reply in a pipeline must hold as if the refused requests had never come."""
        self.daemon.limit(RLIMIT_FSIZE, self.rng.randint(4096, 24000))
        for _ in range(4):
            requests, effects = zip(*(self.some_change() for _ in range(20)))
            for reply, effect in zip(self.client.pipeline(requests), effects):
                if reply.status == Status.UNAVAILABLE:
                    assert reply.cause == Cause.STORE
                    undone = effect(copy.deepcopy(self.model))
                    assert undone is Status.OK or undone is True or isinstance(undone, Granted)
                else:
                    assert answer(reply) == effect(self.model)
                self.seen.add(reply.status)
        self.compare()
        if self.rng.random() < 0.5:
            self.restart(None)
        self.daemon.limit(RLIMIT_FSIZE)

    def step(self):
        weights = {self.admit: 14, self.repeat: 5, self.check: 4, self.modify: 12, self.renew: 3,
                   self.reserve: 20, self.replace: 18, self.renew_own: 4, self.release_own: 5,
                   self.expire: 1, self.release: 8, self.release_owner: 1, self.drain: 5,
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
        assert link.reservations == sum(
            any(name in s.links for s in each.streams) for each in model.held.values())
        assert (link.connections, link.multicast) == (sum(h.count for h in held), spec.multicast)
        assert {c.name: (c.connections, c.room, c.scalable) for c in link.classes.values()} == {
            cls: (sum(h.count for h in held if h.cls == cls),
                  model.room(name, Stream(cls, [name]), held), model.config.ranges.get(cls))
            for cls in spec.classes}
        sources = {(h.cls, h.source): [s for s in held if (s.cls, s.source) == (h.cls, h.source)]
                   for h in held if h.source}
        assert link.sources == len(sources) and sorted(link.largest) == [
            Source(*key, sum(s.count for s in copies), pytest.approx(model.load(name, copies)))
            for key, copies in sorted(sources.items())]
        assert self.client.links()[name] == link._replace(classes=None, largest=[])
        if link.overbooked:
            self.seen.add("overbooked")

    def compare_list(self, link="", owner=""):
        assert listed(self.client, link, owner) == {
            id: held._replace(token=0) for id, held in self.model.held.items()
            if owner in ("", held.owner) and any(link in ["", *s.links] for s in held.streams)}
        assert all(e.lease_ms / 2 < e.left_ms <= e.lease_ms
                   for e in self.client.list(link, owner).values() if e.lease_ms)

    def compare_owners(self):
        model = self.model
        names = {*(held.owner for held in model.held.values()), *model.config.quotas} - {"*"}
        assert self.client.owners() == {
            name: Owner(name, *model.owned(name), *model.config.quota(name)) for name in names}

    def compare(self):
        links = list(self.model.config.links)
        assert sorted(self.client.links()) == sorted(links)
        for name in links:
            self.compare_link(name)
        self.compare_owners()
        self.compare_list()
        self.compare_list(self.rng.choice(["", *links]), self.rng.choice(OWNERS))


@pytest.mark.parametrize("seed, stored", [(seed, seed >= 2) for seed in range(6)])
def test_the_daemon_agrees_with_the_model(start_daemon, start_stored, seed, stored):
    trial = Trial(seed, start_stored if stored else start_daemon)
    for step in range(1, STEPS + 1):
        trial.step()
        if step % 10 == 0:
            trial.compare()
    assert trial.seen >= {*list(Status)[:6], *Outcome.__members__, *Mode.__members__, "overbooked",
                          "fallback", "later stream", Reason.QUOTA.name}
    assert (Status.UNAVAILABLE in trial.seen) == stored
    for id in list(trial.model.held):
        trial.release(id)
    trial.compare()
