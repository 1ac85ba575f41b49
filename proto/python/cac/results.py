"""What inspection returns. Rates are in bit/s, sizes in bytes and times in seconds."""
from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

from .errors import BadReply, Reason
from .wire import Reader


@dataclass(frozen=True)
class LinkClass:
    """One class on one link. The rates are those of one connection."""
    name: str
    source: str
    connections: int
    mean: float
    peak: float
    effective_bandwidth: float
    room: int
    limited_by: Reason
    room_additive: int | None
    room_many_sources: int | None
    background: bool
    declared_effective_bandwidth: float
    age: float | None
    frame: float | None
    frames: int
    remark: str


@dataclass(frozen=True)
class Link:
    name: str
    policy: str
    draining: bool
    overbooked: bool
    capacity: float
    buffer: float
    overflow: float
    used: float
    mean: float
    connections: int
    reservations: int
    estimated_overflow: float | None
    time_scale: float | None
    classes: dict[str, LinkClass]  # empty from Client.links()

    @property
    def state(self) -> str:
        return "overbooked" if self.overbooked else "draining" if self.draining else "open"


@dataclass(frozen=True)
class Reservation:
    id: str
    owner: str
    class_name: str
    count: int
    links: tuple[str, ...]
    lease: float | None  # the time left
    lease_length: float | None
    made_by: str


class Outcome(IntEnum):
    APPLIED = 0
    REFUSED = 1
    BAD_FILE = 2


@dataclass(frozen=True)
class Reload:
    outcome: Outcome
    report: str

    @property
    def applied(self) -> bool:
        return self.outcome == Outcome.APPLIED


def _real_or_none(record: Reader) -> float | None:
    value = record.real()
    return None if math.isnan(value) else value


def _room_or_none(record: Reader) -> int | None:
    value = record.number(8)
    return None if value == 2 ** 64 - 1 else value


def read_class(record: Reader) -> LinkClass:
    return LinkClass(
        name=record.string(), source=record.string(), connections=record.number(8),
        mean=record.real(), peak=record.real(), effective_bandwidth=record.real(),
        room=record.number(8), limited_by=Reason(record.number(1)),
        room_additive=_room_or_none(record), room_many_sources=_room_or_none(record),
        background=bool(record.number(1)), declared_effective_bandwidth=record.real(),
        age=_real_or_none(record), frame=record.number(4) / 1e6 or None, frames=record.number(4),
        remark=record.string())


def read_link(record: Reader) -> Link:
    name, policy, flags = record.string(), record.string(), record.number(1)
    return Link(
        name, policy, draining=bool(flags & 1), overbooked=bool(flags & 2),
        capacity=record.real(), buffer=record.real(), overflow=record.real(), used=record.real(),
        mean=record.real(), connections=record.number(8), reservations=record.number(8),
        estimated_overflow=_real_or_none(record), time_scale=_real_or_none(record), classes={})


def read_link_with_classes(body: Reader) -> Link:
    link = read_link(Reader(body.record()))
    link.classes.update((each.name, each) for each in map(read_class, body.records()))
    return link


def read_reservation(record: Reader) -> Reservation:
    id, owner, class_name = record.string(), record.string(), record.string()
    count, length_ms = record.number(4), record.number(4)
    links = tuple(record.string() for _ in range(record.number(1)))
    left_ms = record.number(4)
    return Reservation(id, owner, class_name, count, links,
                       lease=left_ms / 1000 if length_ms else None,
                       lease_length=length_ms / 1000 or None, made_by=record.string())


def read_reload(body: Reader) -> Reload:
    outcome = body.number(1)
    if outcome > max(Outcome):
        raise BadReply(f"a reload cannot have the outcome {outcome}")
    return Reload(Outcome(outcome), body.record().decode(errors="replace"))
