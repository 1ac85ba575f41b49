#!/usr/bin/python3
"""Fills random networks through the daemon, and simulates each.

Every link gets the jitter that cacplan path suggests. The families are built to strain the rule
for paths: the earlier links are deep and carry bursty cross traffic, and the last one is shallow
and full of smooth calls. Runs the programs in $CACD_BUILD. Exits with 1 if a queue or a path is
significantly above its target.
"""
import argparse
import copy
import itertools
import random
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from random_links import entries, judge, ratio, run_all
from random_mixes import as_yaml, between, cacplan, rate, size, time

from programs import Daemon

EVENTS = 5_000_000
TARGET = 4e-3
MTU = 12_000
ROUNDS = 6  # of cacplan path over all flows; on a ring the suggestions may grow for ever
CALL = {"arrivals": "periodic", "packet": "214B"}


@dataclass
class Network:
    """Sizes are in bits, rates in bit/s and times in seconds."""
    classes: dict = field(default_factory=dict)
    links: dict = field(default_factory=dict)
    flows: list = field(default_factory=list)  # (class, links, its first share of the room)

    def promise(self, link, cls):
        """The entry of the link, or of its queue, that has the class."""
        queues = self.links[link].get("queues", {"": self.links[link]})
        return next(queue for name, queue in queues.items()
                    if not name or cls in queue.get("classes", []))

    def write(self, path):
        links = copy.deepcopy(self.links)
        for link in links.values():
            link["capacity"] = rate(link["capacity"])
            for entry in [link, *link.get("queues", {}).values()]:
                for key in {"buffer", "jitter"} & set(entry):
                    entry[key] = time(entry[key])
        path.write_text(as_yaml({"classes": self.classes, "links": links}))

    def follow_suggestions(self, path):
        for _ in range(ROUNDS):
            before = copy.deepcopy(self.links)
            for cls, links, _ in self.flows:
                self.write(path)
                answer = cacplan("path", "-c", path, cls, *links, "--json", status=0).json()
                for link in [] if answer["fits"] else links:
                    self.promise(link, cls).update(jitter=answer["jitter"][link],
                                                   buffer=answer["buffer"][link])
            if self.links == before:
                break

    def fill(self, folder, by_hop=False):
        """Returns the count of each flow, or None if the daemon refuses its path.

        With `by_hop` each link is asked alone, so that the daemon sees no path to check.
        """
        daemon, ids = Daemon(folder), itertools.count()
        self.write(daemon.config)
        client = daemon.start().connect()

        def take(cls, links, share):
            parts = [[link] for link in links] if by_hop else [links]
            refusals = [client.check(cls, part, count=10 ** 9).refusal for part in parts]
            if any(refusal.reason.name == "JITTER" for refusal in refusals):
                return None
            count = round(share * min(refusal.room for refusal in refusals))
            for part in parts if count else []:
                assert client.admit(str(next(ids)), cls, part, count=count).ok
            return count

        try:
            counts = [take(*flow) for flow in self.flows]
            return [None if count is None else count + take(cls, links, 1)
                    for count, (cls, links, _) in zip(counts, self.flows)]
        finally:
            client.close()
            daemon.stop()

    def operands(self, counts):
        return [f"{cls}={count}@{','.join(links)}"
                for (cls, links, _), count in zip(self.flows, counts) if count]


def promise(wait, target=TARGET):
    return {"buffer": wait, "jitter": 0, "overflow": target}


def plain(capacity, wait, target=TARGET):
    return {"capacity": capacity, "policy": "many-sources", **promise(wait, target)}


def queued(capacity, **queues):
    return {"capacity": capacity, "mtu": size(MTU), "queues": queues}


def queue(priority, wait, *classes, weight=1, **keys):
    return {"priority": priority, "weight": weight, **promise(wait), "classes": list(classes),
            **keys}


def bursty(peak, burst, activity=0.25, arrivals="periodic"):
    packets = {} if arrivals == "fluid" else {"arrivals": arrivals, "packet": "1200B"}
    return {"model": "onoff", "peak": rate(peak), "mean": rate(peak * activity),
            "burst": size(burst), **packets}


class Draft(Network):
    """A random network under construction. Its calls end on links of about `self.narrow` bit/s."""

    def __init__(self, rng):
        super().__init__()
        self.rng = rng
        self.narrow = between(rng, 2e6, 4e6)
        self.classes["call"] = rng.choice([
            {"model": "constant", "rate": "85.6kbit/s", **CALL},
            {"model": "constant", "rate": "85.6kbit/s", **CALL},
            {"model": "onoff", "peak": "85.6kbit/s", "on_time": "88ms", "off_time": "160ms",
             **CALL},
            {"model": "constant", "rate": "85.6kbit/s", **CALL, "arrivals": "poisson"}])

    def cross(self, capacity, wait):
        """Adds a class whose bursts fill such a link, and returns its name."""
        rng, name = self.rng, f"cross{len(self.classes)}"
        self.classes[name] = bursty(
            capacity / between(rng, 3, 20), capacity * wait * between(rng, 0.05, 1.5),
            rng.uniform(0.1, 0.4), rng.choice(["periodic", "periodic", "poisson", "fluid"]))
        return name

    def last(self, name="last", target=TARGET):
        self.links[name] = plain(self.narrow, between(self.rng, 7e-3, 12e-3), target)
        return name

    def busy(self, capacity=None, target=TARGET, layout="plain"):
        """Adds a deep link with cross traffic, and returns its name."""
        rng, name = self.rng, f"l{len(self.links)}"
        capacity = capacity or self.narrow * between(rng, 1.5, 8)
        wait = max(between(rng, 0.015, 0.06), 8 * MTU / capacity)
        cross = self.cross(capacity, wait)
        full = {"priority": 2, "weight": rng.randint(1, 2)}
        self.links[name] = {
            "plain": plain(capacity, wait, target),
            "above": queued(capacity, calls=queue(1, wait / 2, "call"),
                            cross=queue(2, 2 * wait, cross, weight=3), rest=full),
            "below": queued(capacity, cross=queue(1, wait, cross), calls=queue(2, wait, "call")),
            "beside": queued(capacity, cross=queue(2, wait, cross),
                             calls=queue(2, wait, "call", weight=rng.randint(1, 3))),
        }[layout]
        self.flows.append((cross, [name], 0.5))
        return name

    def calls(self, *paths):
        """They come first, and share the room evenly."""
        self.flows[:0] = [("call", path, 1 / (len(paths) - i)) for i, path in enumerate(paths)]


def chain(net, rng):
    net.calls([*(net.busy() for _ in range(rng.randint(1, 4))), net.last()])


def fan_in(net, rng):
    """Links slower than the last, so that the root in the rule gives a discount."""
    n = rng.randint(3, 8)
    net.narrow *= 2
    net.calls(*([net.busy(net.narrow / n * between(rng, 1.3, 3)), net.last()] for _ in range(n)))


def fan_out(net, rng):
    trunk = [net.busy(net.narrow * between(rng, 4, 10)) for _ in range(rng.randint(1, 2))]
    net.flows[:0] = [("call", [*trunk, net.last(f"last{i}")], 1) for i in range(rng.randint(2, 3))]


def second_hand(net, rng):
    """Smooth cross traffic is bunched on a link that the calls never see, and then joins them."""
    net.classes["stream"] = {"model": "constant", "rate": rate(net.narrow / 20), **CALL,
                             "packet": "600B"}
    net.links["shared"] = plain(net.narrow * between(rng, 1.5, 4), between(rng, 5e-3, 10e-3))
    before = [net.busy(net.links["shared"]["capacity"] * between(rng, 1.5, 4))
              for _ in range(rng.randint(1, 2))]
    net.flows.insert(0, ("stream", [*before, "shared"], 1))
    net.calls(["shared", net.last()])


def in_step(net, rng):
    """One link bunches the cross traffic of many slow links at once, so nothing averages out."""
    n = rng.randint(4, 8)
    net.narrow *= 2
    slow = net.narrow / n * between(rng, 2, 4)
    net.classes["stream"] = {"model": "constant", "rate": rate(slow / 20), **CALL}
    trunk = net.busy(n * slow * between(rng, 1.2, 2))
    for i in range(n):
        net.links[f"slow{i}"] = plain(slow, 12 * 1712 / slow)
        net.flows.insert(0, ("stream", [trunk, f"slow{i}"], 1))
    net.calls(*([f"slow{i}", net.last()] for i in range(n)))


def looser(net, rng):
    net.calls([*(net.busy(target=between(rng, 0.02, 0.2)) for _ in range(rng.randint(1, 3))),
               net.last()])


def queues_before(net, rng):
    net.calls([*(net.busy(layout=rng.choice(["above", "below", "below", "beside"]))
                 for _ in range(rng.randint(1, 3))), net.last()])


def queues_after(net, rng):
    """The calls end in a queue with a part of a fast link, or above one that they delay."""
    times = rng.randint(3, 10)
    capacity, wait = times * net.narrow, between(rng, 15e-3, 25e-3)
    if rng.random() < 0.6:
        net.links["last"] = queued(capacity, calls=queue(1, wait, "call"),
                                   rest={"priority": 1, "weight": times - 1})
    else:
        capacity = net.narrow * between(rng, 1.5, 3)
        net.classes["stream"] = {"model": "constant", "rate": rate(capacity / 60), **CALL}
        net.links["last"] = queued(capacity, below=queue(2, wait, "stream"),
                                   calls=queue(1, wait, "call", cap=rate(net.narrow)))
        net.flows.append(("stream", ["last"], 1))
    net.calls([*(net.busy(net.narrow * between(rng, 1.5, 3)) for _ in range(rng.randint(1, 2))),
               "last"])


def ring(net, rng):
    """Every link of the ring comes before every other, and calls leave it for a narrow link."""
    n, capacity = rng.randint(3, 5), net.narrow * between(rng, 2, 4)
    links = [net.busy(capacity) for _ in range(n)]
    hops = rng.randint(2, min(n, 4))
    net.flows[:0] = [("call", (2 * links)[i:i + hops], rng.uniform(0.1, 0.3)) for i in range(n)]
    net.calls([*links[:hops], net.last()])


def mesh(net, rng):
    """Any links, with calls on any paths."""
    links = [net.busy(layout=rng.choice(["plain", "plain", "above", "below", "beside"]))
             for _ in range(rng.randint(3, 5))] + [net.last()]
    net.calls(*([links[i] for i in sorted(rng.sample(range(len(links)), rng.randint(2, 4)))]
                for _ in range(rng.randint(2, 4))))


FAMILIES = [chain, fan_in, fan_out, second_hand, in_step, looser, queues_before, queues_after, ring,
            mesh]


def draw(seed):
    rng = random.Random(f"network {seed}")
    network = Draft(rng)
    FAMILIES[seed % len(FAMILIES)](network, rng)
    return network


@dataclass
class Trial:
    name: str
    counts: list
    answer: dict
    above_target: bool
    yaml: str

    @property
    def ratio(self):
        return max(map(ratio, entries(self.answer)))

    def __str__(self):
        worst = max(entries(self.answer), key=ratio)
        place = ",".join(worst["links"]) if "links" in worst else worst["link"]
        return (f"{self.name:22} {self.counts.count(None):7} {self.ratio:8.3f} "
                f"{worst['verdict']:9} {place if self.ratio else '-'}")


HEADINGS = "NETWORK                REFUSED    RATIO VERDICT   WORST PLACE"


def trial(name, network, seed=1, events=EVENTS, suggested=True):
    """Unless `suggested`, the jitter stays as it is and the daemon sees no path."""
    with tempfile.TemporaryDirectory(prefix="cacd-", dir="/tmp") as folder:
        path = Path(folder) / "cacd.yaml"
        if suggested:
            network.follow_suggestions(path)
        counts = network.fill(Path(folder), by_hop=not suggested)
        words = network.operands(counts)
        answer, above = judge(path, words, seed, events, runs=2)
        heading = f"# cacplan simulate -c FILE {' '.join(words)}\n"
        return Trial(name, counts, answer, above, heading + path.read_text())


def random_trial(seed, events=EVENTS, suggested=True):
    name = f"{FAMILIES[seed % len(FAMILIES)].__name__}-{seed}"
    return trial(name, draw(seed), seed, events, suggested)


def summary(trials):
    lines = [f"{len(trials)} networks: {sum(t.above_target for t in trials)} significantly above "
             f"target, {sum(t.counts.count(None) for t in trials)} paths refused"]
    for key in "queues", "paths":
        found = [entry for t in trials for entry in entries(t.answer) if entry in t.answer[key]]
        verdicts = [entry["verdict"] for entry in found]
        lines.append(f"{len(found)} {key}: "
                     + ", ".join(f"{verdicts.count(v)} {v}" for v in sorted(set(verdicts)))
                     + f"; at most {max(map(ratio, found)):.3g} times the target")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first network")
    parser.add_argument("--no-jitter", action="store_true",
                        help="leave every jitter 0, to see how many breaks such runs can find")
    parser.add_argument("--events", type=int, default=EVENTS, help="in the first run of a network")
    parser.add_argument("--keep", type=Path, default=Path(),
                        help="the folder for the YAML of networks above their target")
    options = parser.parse_args()

    print(HEADINGS)
    trials = run_all(lambda seed: random_trial(seed, options.events, not options.no_jitter),
                     range(options.first, options.first + options.networks))
    for result in trials:
        if result.above_target and not options.no_jitter:
            options.keep.mkdir(parents=True, exist_ok=True)
            (options.keep / f"{result.name}.yaml").write_text(result.yaml)
    print(summary(trials))
    return int(any(result.above_target for result in trials))


if __name__ == "__main__":
    sys.exit(main())
