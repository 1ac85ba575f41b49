"""With bursty classes there is no simple model, but rooms still depend only on what is held."""
import random

import wire
from wire import Stream, Type

NETWORK = """
classes:
  call: {model: constant, rate: 80kbit/s, arrivals: periodic, packet: 200B,
         scalable: {min: 75kbit/s, max: 85kbit/s}}
  talk: {model: onoff, peak: 64kbit/s, on_time: 352ms, off_time: 650ms}
  film: {model: onoff, peak: 900kbit/s, on_time: 200ms, off_time: 400ms,
         scalable: {min: 290kbit/s, max: 350kbit/s}}
links:
  sum: &sum {capacity: 10Mbit/s, buffer: 50ms, overflow: 1e-4, policy: additive}
  many: &many {<<: *sum, capacity: 12Mbit/s, policy: many-sources}
  sum-tree: {<<: *sum, capacity: 10Mbit/s, multicast: true}
  many-tree: {<<: *many, capacity: 10Mbit/s, multicast: true}
  queues:
    capacity: 15Mbit/s
    overhead: 58B
    queues:
      voice: {priority: 1, buffer: 5ms, overflow: 1e-6, classes: [call, talk], cap: 20%}
      video: {priority: 2, weight: 3, buffer: 50ms, overflow: 1e-4, classes: [film]}
      rest: {priority: 2, weight: 1}
"""
LINKS = ["sum", "many", "sum-tree", "many-tree", "queues"]
# The ranges are narrow because each size that occurs is priced, which is most of the test's time.
RANGES = {"call": (75_000, 85_000), "film": (290_000, 350_000)}
STEPS, ROUNDS = 150, 3


def some_stream(rng):
    cls = rng.choice(["call", "talk", "film", "film"])
    rate = rng.choice([0, *RANGES[cls], *[rng.randint(*RANGES[cls])] * 3]) if cls in RANGES else 0
    return Stream(cls, rng.sample(LINKS, rng.randint(1, 3)), rng.choice([1, 1, 2]), rate,
                  rng.choice(["", "", "", "news", f"{rng.randrange(20)}"]))


def some_request(rng):
    id, luck, stream = f"{rng.randrange(60)}", rng.random(), some_stream(rng)
    if luck < 0.15:
        return wire.release(id)
    if luck < 0.3:
        return rng.choice([wire.admit, wire.modify])(id, *stream[:2], count=stream.count)
    choices = [[some_stream(rng) for _ in range(rng.randint(1, 4))]
               for _ in range(rng.randint(1, 3))]
    return wire.reserve(id, *choices, kind=Type.RESERVE if luck < 0.9 else Type.CHECK_RESERVE)


def state(client):
    """All that the links show, to the last bit, but for which reservations the streams are in."""
    found = {}
    for name in LINKS:
        link = client.link(name)
        sizes = [source.mean for source in link.largest]  # equals may come in any order
        for part in (link._replace(reservations=0, classes=None, largest=sizes),
                     *link.classes.values()):
            found |= {(name, part.name, field): value for field, value in part._asdict().items()}
    return found


def rooms(client):
    """Those of the classes, and those for a rate and for more copies of a source."""
    probes = [wire.reserve("", [Stream("film", link, 2**32 - 1, 345_678, source)],
                           kind=Type.CHECK_RESERVE) for link in LINKS for source in ("", "news")]
    return state(client) | {i: reply.ok or reply.refusal
                            for i, reply in enumerate(client.pipeline(probes))}


def test_rooms_depend_only_on_what_is_held(start_daemon, start_stored):
    rng, daemon, other = random.Random(1), start_stored(NETWORK), start_daemon(NETWORK).connect()
    client, empty, refusers = daemon.connect(), rooms(other), set()
    for round in range(ROUNDS):
        replies = client.pipeline([some_request(rng) for _ in range(STEPS)])
        refusers |= {r.refusal.link for r in replies if r.status == wire.Status.REJECTED}
        expected = rooms(client)
        assert not any(link.overbooked for link in client.links().values())

        # One stream at a time, in another order. Nothing that was held together may be refused.
        streams = [stream for held in client.sessions().values() for stream in held.streams]
        rng.shuffle(streams)
        assert all(reply.ok for reply in other.pipeline(
            wire.reserve(f"{i}", [stream], owner="o") for i, stream in enumerate(streams)))
        assert rooms(other) == expected
        assert other.release_owner("o") == len(streams) and rooms(other) == empty

        if round == 0:
            client = daemon.crash()
        elif round == 1:
            for config in NETWORK.replace("350k", "300k").replace("true", "false"), NETWORK:
                assert daemon.reload(config).outcome == wire.Outcome.APPLIED
        assert rooms(client) == expected
    assert refusers == set(LINKS)
    assert all(client.release(id) for id in client.list())
    assert rooms(client) == empty and not client.owners()
