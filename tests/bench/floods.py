#!/usr/bin/python3
"""Floods the daemon with valid requests of each dear kind, and times another client's PINGs."""
import argparse
import contextlib
import json
import multiprocessing
import os
import selectors
import socket
import statistics
import struct
import sys
import time
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

import wire  # noqa: E402
from wire import Request, Stream, Type  # noqa: E402

EXPLAIN = 23
LEASE_MS = 500
HUGE = 4_000_000_000


def network(classes, links, policy="many-sources", name="l{}"):
    link = {"capacity": "10Gbit/s", "buffer": "5ms", "overflow": 1e-6, "policy": policy}
    models = {f"c{i}": {"model": "onoff", "peak": f"{500 + i}kbit/s", "on_time": "300ms",
                        "off_time": "700ms", "refit": {"frame": "1ms", "window": "1000s"},
                        "scalable": {"min": "10kbit/s", "max": "10Mbit/s"}}
              for i in range(classes)}
    return {"classes": models, "links": {
        "quiet": {**link, "policy": "additive", "classes": ["c0"]},
        **{name.format(i): link for i in range(links)}}}


def path(config):
    return list(config["links"])[1:256]


def holding(config, count):
    """Some of every class, more than the additive rule allows, so that the tables decide."""
    return [wire.admit(cls, cls, path(config), count=count) for cls in config["classes"]]


def floods():
    """Name, configuration, the requests that prepare it, and those that each client repeats."""
    wide, widest = network(200, 16), network(1024, 4)
    long = network(1, 255, "additive", "{:0255}")
    plain, huge = network(2, 2, "additive"), network(30, 30_000 - 1, "additive")
    yield "None: the noise floor", plain, [], []
    yield "PING", plain, [], [Request(Type.PING)]
    yield "CHECK of a huge count, 200 classes, 16 links", wide, [], [
        wire.check(f"c{i}", path(wide), count=HUGE) for i in range(200)]
    yield "CHECK that nearly fills the links", wide, holding(wide, 100), [
        wire.check(f"c{i}", path(wide), count=20_000) for i in range(0, 200, 9)]
    yield "The same with 1,024 classes held", widest, holding(widest, 15), [
        wire.check(f"c{i}", path(widest), count=9_000) for i in range(0, 1024, 99)]
    yield "MODIFY on draining links", wide, [
        *holding(wide, 100), *map(wire.drain, path(wide))], [wire.modify("c0", "c9", path(wide),
                                                                         count=100)]
    yield "LINKS, 1,024 classes held", widest, holding(widest, 15), [Request(Type.LINKS, bytes(4))]
    yield "LINK, 1,024 classes held", widest, holding(widest, 15), [
        Request(Type.LINK, wire.string("l0"))]
    yield "EXPLAIN, 500 classes", network(500, 1, "additive"), [], [
        Request(EXPLAIN, wire.string("l0"))]
    yield "SAMPLES that jump, a million frames", plain, [], [
        wire.samples("l0", "c0", 1000, i * 999_999, [100], 1) for i in range(256)]
    yield "SAMPLES of 65,535 frames", plain, [], [
        wire.samples("l0", "c0", 1000, i * 65_535, [100, 900, 0] * 21_845, 1) for i in range(80)]
    held = [wire.admit(str(i), "c0", path(long), owner="o") for i in range(2000)]
    yield "ADMIT and RELEASE, 255 long names", long, [], [held[0], wire.release("0")]
    yield "RENEW with new lengths, the same", long, held, [
        wire.renew(str(i), 3_600_000 + j) for j in range(2) for i in range(2000)]
    yield "LIST, the same", long, held, [Request(Type.LIST, struct.pack(">QH", 0, 0))]
    yield "RELEASE_OWNER, 200,000 held", plain, [
        wire.admission(25, str(i), "c0", "l0") for i in range(200_000)], [
        Request(Type.RELEASE_OWNER, wire.string("nobody"))]
    few = network(4, 4)
    streams = [Stream(f"c{i % 4}", path(few), 1 + i % 3, 10_000 + 499 * i, str(i))
               for i in range(2047)]
    too_many = Stream("c0", path(few), HUGE)
    yield "RESERVE of 2,047 sources at their own rates", few, [], [
        wire.reserve("x", streams), wire.release("x")]
    yield "The same, with fallbacks that all fail", few, [], [
        wire.reserve("x", *[[*streams, too_many]] * 4)]
    yield "RESERVE of sizes that have no price yet", few, [], [
        wire.reserve("x", [Stream("c0", path(few), 1 + i, 10_000 + 2_400 * i, "s")])
        for i in range(4000)]
    yield "RELOAD, 30,000 links of 30 classes", huge, [], [Request(Type.RELOAD)]


def flood(address, clients, requests, seconds):
    """Sends without pause, and throws the replies away."""
    os.nice(5)  # the flood stands for other machines, so it must not keep the processors
    data = b"".join(map(wire.frame, requests))
    data = memoryview(data * (1 + 65536 // len(data)))
    selector, sent = selectors.DefaultSelector(), {}
    for _ in range(clients):
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(address)
        connection.setblocking(False)
        selector.register(connection, selectors.EVENT_READ | selectors.EVENT_WRITE)
        sent[connection] = 0
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        for key, events in selector.select(0.1):
            with contextlib.suppress(BlockingIOError):
                if events & selectors.EVENT_READ:
                    key.fileobj.recv(1 << 18)
                if events & selectors.EVENT_WRITE:
                    at = sent[key.fileobj]
                    sent[key.fileobj] = (at + key.fileobj.send(data[at:])) % len(data)


def watch(client, seconds):
    """The times of PINGs, and how late a lease ended."""
    times, late, began = [], None, time.monotonic()
    assert client.admit("watched", "c0", "quiet", lease_ms=LEASE_MS).ok
    due = time.monotonic() + LEASE_MS / 1000
    while time.monotonic() < began + seconds:
        start = time.monotonic()
        client.ping()
        times.append(time.monotonic() - start)
        if late is None and start > due and client.link("quiet").reservations == 0:
            late = time.monotonic() - due
        time.sleep(0.002)
    return times, late


def measure(folder, options, number, config, preparation, requests):
    cacd = rig.Cacd(folder, options, f"flood{number}")
    cacd.config.write_text(json.dumps(config))
    with cacd, wire.Client(cacd.socket) as client:
        assert all(reply.ok for reply in client.pipeline(preparation))
        flooder = multiprocessing.Process(target=flood, daemon=True, args=(
            str(cacd.socket), options.clients, requests, options.time))
        if requests:
            flooder.start()
        times, late = watch(client, options.time)
        if requests:
            flooder.join()
            assert flooder.exitcode == 0
    return [f"{len(times):,}", rig.milliseconds(statistics.median(times)),
            rig.milliseconds(max(times)), "not ended" if late is None else rig.milliseconds(late)]


def main():
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--clients", type=rig.whole_number(1, 1000), default=16, metavar="N",
                        help="that flood")
    parser.add_argument("--time", type=rig.seconds, default=3, metavar="SECONDS", help="of a flood")
    parser.add_argument("--only", default="", metavar="TEXT", help="the floods with it in the name")
    parser.add_argument("--folder", type=Path, default=Path("/var/tmp"),
                        help="where the temporary folder goes, which decides the disk")
    parser.set_defaults(held=0, links=1, policy="additive", sync="process")
    options = parser.parse_args()
    with rig.workplace(options, f"{options.clients} clients flood") as folder:
        rows = [[name, *measure(folder, options, number, *rest)]
                for number, (name, *rest) in enumerate(floods())
                if options.only in name]
    rig.print_table(["Flood", "PINGs", "Median, ms", "Longest, ms", "Lease late, ms"], rows)


if __name__ == "__main__":
    main()
