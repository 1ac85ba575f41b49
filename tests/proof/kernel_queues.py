#!/usr/bin/python3
"""Tests cacd's promise for voice and video beside TCP, over two links that `cacplan tc` built.

See docs/validation.md.
"""
import argparse
import contextlib
import dataclasses
import itertools
import json
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.dont_write_bytecode = True
sys.path.append(str(HERE.parent / "bench"))

from flows import Order  # noqa: E402
from harness import (CACPLAN, PATIENCE, Daemon, Figures, conduct, last_words, small,  # noqa: E402
                     start, start_sender, start_transfer)
from ideal import Queue, ideal_waits  # noqa: E402
from rig import print_table, whole_number  # noqa: E402
from testbed import Chain, Unable, output_of  # noqa: E402
from verdict import STATUSES, judge_queues  # noqa: E402


@dataclasses.dataclass
class Kind:
    """A class and its queue. Rates are in bit/s, sizes in bytes and times in seconds."""

    name: str
    dscp: int
    peak: int
    packet: int
    on_time: float
    off_time: float
    wait: float  # planned at each link
    jitter: float  # at the second, by `cacplan path`
    target: float


VOICE = Kind("voice", 46, 64_000, 200, 0.35, 0.65, wait=0.05, jitter=0.05, target=1e-3)
VIDEO = Kind("video", 34, 400_000, 1000, 0.2, 0.4, wait=0.2, jitter=0.36, target=1e-2)
KINDS = VOICE, VIDEO
CALLS_PER_VIDEO = 4
LINKS, CAPACITIES = ("first", "second"), (4_000_000, 3_000_000)
MTU, OVERHEAD = 1514, 24  # the overhead is Ethernet's preamble, checksum and gap
BULK_BUFFER = 0.25

# The priority and weight of voice, video and TCP. The FIFO gets the flows of the first.
SCHEDULERS = {"priority": [(1, 1), (2, 1), (3, 1)], "weighted": [(1, 1), (2, 3), (2, 1)]}
WARM_UP = 1.5  # for TCP to fill the links
LATE = 0.01

Flows = dict[tuple[str, int], int]  # by the class's name and the number of links crossed


def buffer_of(kind: Kind, hop: int) -> float:
    return kind.wait + kind.jitter * hop


def service(size: int, hop: int) -> float:
    return 8 * (size + OVERHEAD) / CAPACITIES[hop]


def configuration(scheduler: str) -> str:
    """Each link is there twice: with its queues, and as one FIFO that holds as much as they do."""
    classes = {kind.name: {"model": "onoff", "peak": f"{kind.peak}bit/s", "arrivals": "periodic",
                           "packet": f"{kind.packet}B", "on_time": f"{kind.on_time}s",
                           "off_time": f"{kind.off_time}s"} for kind in KINDS}
    turns = [{"priority": priority, "weight": weight} for priority, weight in SCHEDULERS[scheduler]]
    links = {}
    for hop, name in enumerate(LINKS):
        line = {"capacity": f"{CAPACITIES[hop]}bit/s", "overhead": f"{OVERHEAD}B"}
        queues = {kind.name: turn | {"buffer": f"{buffer_of(kind, hop)}s", "overflow": kind.target,
                                     "jitter": f"{kind.jitter * hop}s", "classes": [kind.name],
                                     "dscp": [kind.dscp]} for kind, turn in zip(KINDS, turns)}
        links[name] = line | {"queues": queues | {"bulk": turns[2] | {"buffer": f"{BULK_BUFFER}s"}}}
        whole = BULK_BUFFER + sum(buffer_of(kind, hop) for kind in KINDS)
        links[f"{name}-fifo"] = line | {"buffer": f"{whole}s", "overflow": VOICE.target}
    return json.dumps({"classes": classes, "links": links})


def fill(daemon: Daemon) -> Flows:
    """Admits over both links until both classes are refused, and then over the first alone."""
    flows, ids = {}, itertools.count()
    for hops in 2, 1:
        flows |= {(kind.name, hops): 0 for kind in KINDS}
        asking = [VIDEO.name] + [VOICE.name] * CALLS_PER_VIDEO
        while asking:
            name = asking.pop(0)
            if daemon.ask("admit", f"flow-{next(ids)}", name, *LINKS[:hops],
                          statuses=(0, 1))["accepted"]:
                flows[name, hops] += 1
                asking.append(name)
    if not all(flows[kind.name, 2] for kind in KINDS):
        raise Unable("cacd admitted no voice or no video over both links")
    return flows


class Trial:
    """One chain of two links, with its traffic and a tap before and after each link."""

    def __init__(self, stack: contextlib.ExitStack, name: str, twin: "Trial | None" = None) -> None:
        self.stack, self.name, self.chain = stack, name, Chain(stack, len(LINKS))
        self.daemon = twin.daemon if twin else Daemon(stack, self.chain.nodes[1].enter,
                                                      configuration(name))
        self.flows = twin.flows if twin else fill(self.daemon)
        for router, link in zip(self.chain.nodes[1:], LINKS):
            script = output_of(CACPLAN, "tc", "-c", self.daemon.config, "--dev", "out",
                               f"{link}-fifo" if twin else link)
            output_of(*router.enter, "sh", script=script)
        if name == "weighted":  # cacplan warns that merged packets must not come in
            self.chain.nodes[0].batch("ip", "link set dev out gso_max_segs 1")

    def start_bulk(self) -> None:
        """One transfer is forwarded onto the first link, and one starts at the second's router."""
        nodes = self.chain.nodes
        self.taps = [start(self.stack, "the tap", *node.enter, sys.executable, "-B",
                           HERE / "tap.py", stdin=subprocess.PIPE) for node in nodes[1:]]
        for client, server in (0, 2), (2, 3):
            start_transfer(self.stack, self.chain, client, server)

    def start_flows(self, seconds: int, seed: int) -> None:
        self.senders = []
        for kind, hops in itertools.product(KINDS, (1, 2)):
            order = Order(Chain.address(hops + 1), self.flows[kind.name, hops],
                          f"{seed}/{kind.name}/{hops}", seconds, kind.on_time, kind.off_time,
                          8 * kind.packet / kind.peak, kind.packet, service(kind.packet, 0),
                          kind.wait, LATE, kind.dscp)
            self.senders.append(start_sender(self.stack, self.chain.nodes[0], order))

    def await_senders(self) -> None:
        self.reports = [json.loads(last_words(sender, "the sender")) for sender in self.senders]

    def captures(self) -> list[list[list]]:
        found = [json.loads(tap.communicate(timeout=PATIENCE)[0]) for tap in self.taps]
        sent = sum(report["packets"] for report in self.reports)
        seen = sum(serial > 0 for *_, serial in found[0]["packets"])
        if any(each["missed"] for each in found):
            raise Unable("a tap fell behind, since the machine is too busy")
        if seen != sent:
            raise Unable(f"{sent} packets were sent, and {seen} reached the first router")
        return [each["packets"] for each in found]


def times_of(capture: list[list], kind: Kind, beyond: int) -> dict[tuple[str, int], float]:
    """Of the flows' packets that are bound for a node past the first `beyond` links."""
    wanted = {Chain.address(hops + 1) for hops in range(beyond + 1, len(LINKS) + 1)}
    return {(address, serial): when for when, _, dscp, address, serial in capture
            if serial and dscp == kind.dscp and address in wanted}


def summary(waits: list[float]) -> Figures:
    waits = sorted(waits)
    return {"mean": statistics.fmean(waits), "p99": waits[math.ceil(0.99 * len(waits)) - 1],
            "most": waits[-1]}


def passage(captures: list[list[list]], kind: Kind, hops: range) -> Figures:
    """How one class fared over some links in a row, beside the sum of their promises."""
    before, after = (times_of(captures[tap], kind, hops[-1]) for tap in (hops.start, hops.stop))
    waits = [after[packet] - when for packet, when in before.items() if packet in after]
    if not waits:
        raise Unable(f"no packet of {kind.name} arrived")
    promised = sum(buffer_of(kind, hop) for hop in hops)
    lost, late = len(before) - len(waits), sum(wait > promised for wait in waits)
    return {"packets": len(before), "lost": lost, "late": late, "promised_wait": promised,
            "missed": (lost + late) / len(before), "target": kind.target * len(hops),
            "wait": summary(waits)}


def ideal(captures: list[list[list]], scheduler: str, hop: int) -> list[Figures]:
    """The waits of the packets that really came to a link, had its scheduler been ideal."""
    queues = [Queue(*turn) for turn in SCHEDULERS[scheduler]]
    queues[-1].always_full = service(MTU, hop)
    arrivals = sorted((when, index, service(kind.packet, hop)) for index, kind in enumerate(KINDS)
                      for when in times_of(captures[hop], kind, hop).values())
    began = arrivals[0][0]  # small times round less as they are added up
    waits = ideal_waits(queues, [(when - began, *rest) for when, *rest in arrivals])
    return [summary(each) for each in waits[:len(KINDS)]]


def load(captures: list[list[list]], hop: int) -> float:
    """The share of the time for which a link was sending, while the flows lasted."""
    times = times_of(captures[hop], VOICE, hop).values()
    began, ended = min(times), max(times)
    return sum(service(size, hop) for when, size, *_ in captures[hop + 1]
               if began <= when < ended) / (ended - began)


def figures_of(trial: Trial, captures: list[list[list]]) -> Figures:
    stretches = {"first": range(1), "second": range(1, 2), "path": range(2)}
    figures = {kind.name: {name: passage(captures, kind, hops) for name, hops in stretches.items()}
               for kind in KINDS}
    for hop, link in enumerate(LINKS if trial.name in SCHEDULERS else ()):
        for kind, waits in zip(KINDS, ideal(captures, trial.name, hop)):
            figures[kind.name][link]["ideal_wait"] = waits
    return {"classes": figures,
            "flows": {kind.name: {"first": trial.flows[kind.name, 1] + trial.flows[kind.name, 2],
                                  "second": trial.flows[kind.name, 2]} for kind in KINDS},
            "loads": {link: load(captures, hop) for hop, link in enumerate(LINKS)},
            "sent_late": sum(report["late"] for report in trial.reports),
            "latest": max(report["latest"] for report in trial.reports)}


def experiment(stack: contextlib.ExitStack, options: argparse.Namespace) -> Figures:
    """The three trials run at once, so that all meet the same machine."""
    trials = [Trial(stack, name) for name in SCHEDULERS]
    trials.append(Trial(stack, "fifo", twin=trials[0]))
    print(f"Sending for {options.time} s", file=sys.stderr)
    for trial in trials:
        trial.start_bulk()
    time.sleep(WARM_UP)
    for trial in trials:
        trial.start_flows(options.time, options.seed)
    time.sleep(options.time)
    for trial in trials:
        trial.await_senders()
    time.sleep(2 * BULK_BUFFER + sum(buffer_of(kind, hop) for kind in KINDS for hop in (0, 1)))
    captures = [trial.captures() for trial in trials]
    return {"trials": {trial.name: figures_of(trial, each)
                       for trial, each in zip(trials, captures)}}


def in_ms(waits: Figures | None) -> str:
    return " / ".join(f"{wait * 1e3:.1f}" for wait in waits.values()) if waits else "-"


def print_figures(figures: Figures) -> None:
    trials = figures["trials"]
    print_table(["", "Flows", "Packets", "Lost", "Late", "Share", "Target",
                 "Wait, ms: mean / 99% / most", "Ideal scheduler"],
                [[f"{name}, {kind}, {stretch}", str(trial["flows"][kind].get(stretch, "")),
                  *(f"{row[key]:,}" for key in ("packets", "lost", "late")), small(row["missed"]),
                  small(row["target"]), in_ms(row["wait"]), in_ms(row.get("ideal_wait"))]
                 for name, trial in trials.items() for kind, rows in trial["classes"].items()
                 for stretch, row in rows.items()])
    print_table(["Load", *LINKS], [[name, *(f"{each:.1%}" for each in trial["loads"].values())]
                                   for name, trial in trials.items()])
    print(f"\n{sum(trial['sent_late'] for trial in trials.values()):,} packets were sent over "
          f"{LATE * 1e3:g} ms late, the latest by "
          f"{max(trial['latest'] for trial in trials.values()) * 1e3:.1f} ms.\n"
          f"{figures['verdict'].capitalize()}: {figures['reason']}.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--time", type=whole_number(2, 900), default=110, metavar="SECONDS",
                        help="how long the flows send")
    parser.add_argument("--seed", type=whole_number(0, 2**32), default=1, metavar="N",
                        help="chooses the flows' periods and phases")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    figures = conduct(lambda stack: experiment(stack, options))
    figures["verdict"], figures["reason"] = judge_queues(figures["trials"], VOICE.wait / 2)
    if options.json:
        print(json.dumps(figures))
    else:
        print_figures(figures)
    return STATUSES[figures["verdict"]]


if __name__ == "__main__":
    sys.exit(main())
