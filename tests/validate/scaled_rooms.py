#!/usr/bin/python3
"""Compares the room for a rate, or for copies, with that of the class written out at that size.

Runs the cacplan in $CACD_BUILD on random classes and links. Exits with 1 if a room is below 97% or
above 101% of the written class's, and more than one connection from it.
"""
import argparse
import json
import random
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from random_mixes import (SIMPLE_MODELS, Shape, as_yaml, between, cacplan, rate, time, total)

MODELS = [*SIMPLE_MODELS, total]
LINKS = ["additive", "many-sources", "queues"]
SIZES = ["rate", "copies", "both", "rate"]
MTU = 12_000


def number(text):
    return float(re.match(r"[-+.\de]+", text).group())


def times(text, factor, plus=0):
    """A quantity in bit or bit/s. A file takes none between 0 and 0.001."""
    value = number(text) * factor + plus
    return f"{value and max(value, 0.001):.12g}" + text[text.index("bit"):]


def at_rate(model, factor):
    """The class with its rates multiplied. Times and packets stay."""
    if model["model"] == "sum":
        return {**model, "parts": [at_rate(part, factor) for part in model["parts"]]}
    written = dict(model)
    for key in model.keys() & {"peak", "mean", "rate", "burst", "bucket"}:
        written[key] = times(model[key], factor)
    if "rates" in model:
        written["rates"] = [times(each, factor) for each in model["rates"]]
    if "probabilities" in model:
        written["probabilities"] = [each * factor for each in model["probabilities"]]
    return written


def in_copies(model, copies, overhead=0):
    """The class with every arrival that many times as large, and the overhead of as many."""
    if model["model"] == "sum":
        return {**model, "parts": [in_copies(part, copies, overhead) for part in model["parts"]]}
    if "packet" not in model:
        return at_rate(model, copies)
    plus = (copies - 1) * overhead
    if isinstance(model["packet"], str):
        mean, packet = number(model["packet"]), times(model["packet"], copies, plus)
    else:
        mean = (sum(number(each["size"]) * each["share"] for each in model["packet"])
                / sum(each["share"] for each in model["packet"]))
        packet = [{**each, "size": times(each["size"], copies, plus)} for each in model["packet"]]
    factor = 1 if model["model"] == "bernoulli" else copies + plus / mean
    return {**at_rate(model, factor), "packet": packet}


def has_slots(model):
    return any(part["model"] == "bernoulli" for part in model.get("parts", [model]))


def draw_link(rng, kind, capacity, buffer):
    """Its class `it` has a wait of `buffer` bits. A link with queues has `other` in the other."""
    promise = {"buffer": time(buffer / capacity),
               "overflow": float(f"{between(rng, 1e-9, 1e-2):.1g}")}
    link = {"capacity": rate(capacity), "overhead": rng.choice(["0bit", "464bit"])}
    if kind != "queues":
        return {**link, **promise, "policy": kind}
    first, second = rng.sample(["it", "other"], 2)
    queues = {"first": {"priority": 1, **promise, "classes": [first]},
              "second": {"priority": rng.choice([1, 2]), **promise, "classes": [second]}}
    if rng.random() < 0.3:
        queues["rest"] = {"priority": 2}
    return {**link, "queues": queues}


@dataclass
class Case:
    """`factor` is the rate over the class's own, or None for no rate."""
    model: dict
    link: dict
    factor: float | None
    copies: int
    others: int = 0  # connections of the class `other`, each of a 500th of the link

    def yaml(self, model):
        other = {"model": "onoff", "peak": times(self.link["capacity"], 1 / 500),
                 "on_time": "0.1s", "off_time": "0.2s"}
        bare = {"capacity": "1Gbit/s", "buffer": "20ms", "overflow": 1e-3}
        return as_yaml({"classes": {"it": model, "other": other},
                        "links": {"link": self.link, "bare": bare}})


def draw(seed, fitted=None):
    """`fitted` is a model and its mean rate, to take the place of the random class."""
    rng = random.Random(f"size {seed}")
    kind, sizes = LINKS[seed % len(LINKS)], SIZES[seed % len(SIZES)]
    copies = 1 if sizes == "rate" else round(between(rng, 2, rng.choice([30, 3000])))
    # A packet of the written class must fit the mtu of a link with queues.
    copies = min(copies, 20) if kind == "queues" else copies
    packet = between(rng, 500, MTU) if kind != "queues" else between(rng, 50, MTU / copies - 464)
    buffer = max(packet * copies * between(rng, 4, 400), (kind == "queues") * 6 * MTU)
    shape = Shape(between(rng, 3e4, 1e7), between(rng, 0.04, 0.85),
                  buffer / copies * between(rng, 0.01, 50), packet)
    model = MODELS[seed % len(MODELS)](rng, shape)
    if fitted:
        model = at_rate(fitted[0], shape.peak * shape.activity / fitted[1])
    factor = None if sizes == "copies" else between(rng, 0.1, 1 if has_slots(model) else 10)
    capacity = min(shape.peak * (factor or 1) * copies * between(rng, 5, 3000), 1e13)
    return Case(model, draw_link(rng, kind, capacity, buffer), factor, copies,
                rng.choice([0, rng.randint(1, 300)]))


def fit(trace, frame):
    """A fit is a sum with one part on each line, which is JSON once its words are quoted."""
    answer = cacplan("fit", trace, "--frame", frame, "--json", status=0).json()
    parts = [json.loads(re.sub(r"[-+.\de]+bit/s|[a-z]{4,}", r'"\g<0>"', line))
             for line in re.findall(r"- (\{.*\})", answer["yaml"])]
    return {"model": "sum", "parts": parts}, answer["mean"]


def capacity(path, link, *words):
    return cacplan("capacity", "-c", path, link, "it", *words, "--json", status=0).json()


def answers(case, path):
    """Those for the size and for the written class, and the rate. Leaves the first's file."""
    held = ["--with", f"other={case.others}"]
    path.write_text(case.yaml(case.model))
    model, written, asked = case.model, case.model, 0
    if case.factor:
        mean = capacity(path, "bare")["mean"]
        asked = int(mean * case.factor)
        model = {**model, "scalable": {"min": f"{asked}bit/s", "max": f"{asked}bit/s"}}
        written = at_rate(written, asked / mean)
    overhead = number(case.link.get("overhead", "0"))
    path.write_text(case.yaml(in_copies(written, case.copies, overhead)))
    expected = capacity(path, "link", *held)
    path.write_text(case.yaml(model))
    words = ["--copies", case.copies, *(["--rate", f"{asked}bit/s"] if asked else [])]
    return capacity(path, "link", *held, *words), expected, asked


def is_close(room, written):
    return abs(room - written) <= 1 or 0.97 * written <= room <= 1.01 * written


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=420)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first case")
    parser.add_argument("--fit", nargs=2, metavar=("TRACE", "FRAME"),
                        help="take the class from this file, and not at random")
    options = parser.parse_args()
    fitted = options.fit and fit(*options.fit)

    rooms = []
    print(" SEED MODEL     LINK          RATE COPIES    ROOM WRITTEN")
    for seed in range(options.first, options.first + options.cases):
        case = draw(seed, fitted)
        with tempfile.TemporaryDirectory(prefix="cacd-") as folder:
            both = answers(case, Path(folder) / "c.yaml")[:2]
        room, written = (answer["room"] for answer in both)
        rooms.append((room, written))
        print(f"{seed:5} {case.model['model']:9} {case.link.get('policy', 'queues'):12} "
              f"{case.factor or 1:5.2f} {case.copies:6} {room:7} {written:7}"
              + ("" if is_close(room, written) else " MISSED"), flush=True)
    misses = sum(not is_close(*pair) for pair in rooms)
    ratios = [room / written for room, written in rooms if written >= 100] or [1]
    print(f"{len(rooms)} cases, {misses} missed; the {len(ratios)} rooms of 100 or more are from "
          f"{min(ratios):.1%} to {max(ratios):.1%}, and {sum(ratios) / len(ratios):.2%} on average")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
