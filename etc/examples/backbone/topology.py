"""Reads a backbone from GML, as the Internet Topology Zoo writes it."""
import codecs
import re
from collections import Counter
from pathlib import Path
from typing import Any, Optional

import networkx  # type: ignore[import]


def read_gml(path: Path) -> Any:
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as that") from None
    # networkx takes only ASCII, and parallel edges only if declared, which few files do.
    text = "\n".join(text.splitlines()).encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^[^#\n]*?\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        return networkx.parse_gml(text.splitlines(), label="id")
    except (networkx.NetworkXError, AttributeError, TypeError, RecursionError) as error:
        raise ValueError(f"not a GML graph: {error}") from None


def node_names(gml: Any) -> dict[Any, str]:
    """The labels, made fit for a command line. One that is missing or shared gains the id."""
    labels = {node: re.sub(r"[^\w.-]+", "_", str(label)).strip("_-")[:28]
              for node, label in gml.nodes(data="label", default="")}
    uses = Counter(labels.values())
    return {node: label if label and uses[label] == 1 else f"{label}@{node}"
            for node, label in labels.items()}


def read_backbone(path: Path, default_speed: Optional[float]) -> Any:
    """A MultiDiGraph whose edges are cacd's links, with their names as keys and a `speed`."""
    gml = read_gml(path)
    names = node_names(gml)
    backbone = networkx.MultiDiGraph()
    backbone.add_nodes_from(names.values())
    for source, target, speed in gml.edges(data="LinkSpeedRaw"):
        a, b = names[source], names[target]
        if a == b:
            continue
        try:
            speed = float(speed or 0) or default_speed
        except (TypeError, ValueError):
            raise ValueError(f"edge {a}:{b}: LinkSpeedRaw {speed!r} is not a number") from None
        if speed is not None and not 1 <= speed <= 1e15:
            raise ValueError(f"edge {a}:{b}: {speed:g} bit/s is outside 1 to 1e15")
        parallel = backbone.number_of_edges(a, b)
        suffix = f":{parallel + 1}" if parallel else ""
        backbone.add_edge(a, b, f"{a}:{b}{suffix}", speed=speed)
        backbone.add_edge(b, a, f"{b}:{a}{suffix}", speed=speed)
    if not backbone.edges:
        raise ValueError("the graph has no edge between two nodes")
    return backbone
