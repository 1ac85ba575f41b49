#!/usr/bin/python3
"""Routes two-way calls over a backbone, and tries another path when cacd refuses one."""
import argparse
import json
import sys
from pathlib import Path
from typing import Any

import cac
import networkx  # type: ignore[import]

from topology import read_backbone

CLASSES = """\
classes:
  voice: {model: onoff, peak: 85.6kbit/s, on_time: 352ms, off_time: 650ms,
          arrivals: periodic, packet: 214B}
  video: {model: onoff, peak: 2Mbit/s, mean: 800kbit/s, burst: 100kB}
"""
WAIT_MS = 20  # the planned wait on each link


def configuration(backbone: Any, hops: int) -> str:
    speeds = {speed for _, _, speed in backbone.edges(data="speed") if speed is not None}
    text = CLASSES + "links:\n"
    for _, _, link, speed in backbone.edges(keys=True, data="speed"):
        if speed is None:
            raise ValueError(f"edge {link} has no LinkSpeedRaw; give --default-speed")
        # A call's links are one path, there and back, so all but one of them can come before a
        # link. It must also allow for the whole buffer of a faster one, which is one wait more.
        jitter = (2 * hops - 1 + sum(other > speed for other in speeds)) * WAIT_MS
        text += (f"  {json.dumps(link, ensure_ascii=False)}: {{capacity: {speed / 1e6:.12g}Mbit/s, "
                 f"buffer: {jitter + WAIT_MS}ms, jitter: {jitter}ms, overflow: 1e-6}}\n")
    return text


def enough_hops(backbone: Any) -> int:
    """For the shortest way between any two nodes, and a detour of two hops more."""
    farthest = max(max(lengths.values())
                   for _, lengths in networkx.all_pairs_shortest_path_length(backbone))
    return int(min(farthest + 2, len(backbone) - 1))


def reverse(link: str) -> str:
    a, b, *parallel = link.split(":")
    return ":".join([b, a, *parallel])


def place_call(cacd: cac.Client, backbone: Any, call: argparse.Namespace) -> bool:
    """Each refusal takes one edge off the map, so the search ends."""
    for node in call.source, call.target:
        if node not in backbone:
            raise ValueError(f"there is no node {node!r}, only {', '.join(sorted(backbone))}")
    if call.source == call.target:
        raise ValueError("a call needs two different nodes")
    usable = backbone.copy()
    while networkx.has_path(usable, call.source, call.target):
        nodes = networkx.shortest_path(usable, call.source, call.target)
        there = [next(iter(usable[a][b])) for a, b in zip(nodes, nodes[1:])]
        back = [reverse(link) for link in reversed(there)]
        try:
            cacd.admit(call.id, call.class_name, there + back, count=call.count, lease=call.lease,
                       owner="backbone")
        except cac.Rejected as refusal:
            print(f"tried {' '.join(there)}: {refusal}")
            for link in refusal.link, reverse(refusal.link):
                usable.remove_edge(*link.split(":")[:2], link)
        else:
            print(f"admitted {call.id} on {' '.join(there)}")
            return True
    print(f"refused {call.id}: no path from {call.source} to {call.target} has room")
    return False


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gml", type=Path, help="the backbone")
    parser.set_defaults(default_speed=None)
    commands = parser.add_subparsers(dest="command", required=True)
    config = commands.add_parser("config", help="print cacd's configuration")
    config.add_argument("--default-speed", type=float, metavar="BIT/S",
                        help="for edges that give none, such as 10e6")
    config.add_argument("--hops", type=int, choices=range(1, 128), metavar="N",
                        help="the longest path that the links' jitter must allow")
    call = commands.add_parser("call", help="reserve a path, on the cacd at $CAC_SOCKET")
    for name in "id", "source", "target":
        call.add_argument(name)
    call.add_argument("--class", dest="class_name", default="voice")
    call.add_argument("--count", type=int, default=1)
    call.add_argument("--lease", type=float, default=3600, metavar="SECONDS")
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    try:
        backbone = read_backbone(arguments.gml, arguments.default_speed)
        if arguments.command == "config":
            hops = arguments.hops or enough_hops(backbone)
            sys.stdout.buffer.write(configuration(backbone, hops).encode())
            return 0
        with cac.Client() as cacd:
            return 0 if place_call(cacd, backbone, arguments) else 1
    except (OSError, ValueError) as error:
        print(f"{arguments.gml}: {getattr(error, 'strerror', error)}", file=sys.stderr)
        return 2
    except cac.Error as error:
        print(f"cacd: {error}", file=sys.stderr)
        return 3 if isinstance(error, (cac.Unreachable, cac.Unavailable, cac.BadReply)) else 2


if __name__ == "__main__":
    sys.exit(main())
