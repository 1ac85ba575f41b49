"""What inspection returns. Rates are in bit/s, sizes in bytes and times in seconds."""
from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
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
    queue: str = ""  # this and the next are empty on a plain link
    limiting_queue: str = ""


@dataclass(frozen=True)
class LinkQueue:
    """One queue of a link. One that is not reserved has None for all that needs a promise."""
    name: str
    reserved: bool
    overbooked: bool
    priority: int
    weight: float
    buffer: float | None  # stands for a wait: its time at the link's capacity
    overflow: float | None
    cap: float | None
    full: float | None  # the fraction that is taken of what it can take, or of its cap
    mean: float
    connections: int
    estimated_overflow: float | None
    time_scale: float | None
    jitter: float | None
    unmet_jitter: float | None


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
    mtu: float | None = None  # None from a daemon that does not say
    overhead: float = 0
    jitter: float | None = None
    unmet_jitter: float | None = None  # what paths have needed of a link without `jitter`
    queues: dict[str, LinkQueue] = field(default_factory=dict)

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
    found = LinkClass(
        name=record.string(), source=record.string(), connections=record.number(8),
        mean=record.real(), peak=record.real(), effective_bandwidth=record.real(),
        room=record.number(8), limited_by=Reason(record.number(1)),
        room_additive=_room_or_none(record), room_many_sources=_room_or_none(record),
        background=bool(record.number(1)), declared_effective_bandwidth=record.real(),
        age=_real_or_none(record), frame=record.number(4) / 1e6 or None, frames=record.number(4),
        remark=record.string())
    if not record.has_more():
        return found
    queue, limiting_queue = record.string(), record.string()
    return replace(found, queue=queue, limiting_queue=limiting_queue,
                   room_additive=None if queue else found.room_additive)


def read_queue(record: Reader) -> LinkQueue:
    name, flags = record.string(), record.number(1)
    return LinkQueue(
        name, reserved=bool(flags & 1), overbooked=bool(flags & 2), priority=record.number(1),
        weight=record.real(), buffer=_real_or_none(record), overflow=_real_or_none(record),
        cap=_real_or_none(record), full=_real_or_none(record), mean=record.real(),
        connections=record.number(8), estimated_overflow=_real_or_none(record),
        time_scale=_real_or_none(record), jitter=_real_or_none(record),
        unmet_jitter=_real_or_none(record))


def read_link(record: Reader) -> Link:
    name, policy, flags = record.string(), record.string(), record.number(1)
    link = Link(
        name, policy, draining=bool(flags & 1), overbooked=bool(flags & 2),
        capacity=record.real(), buffer=record.real(), overflow=record.real(), used=record.real(),
        mean=record.real(), connections=record.number(8), reservations=record.number(8),
        estimated_overflow=_real_or_none(record), time_scale=_real_or_none(record), classes={})
    if not record.has_more():
        return link
    return replace(link, mtu=record.real(), overhead=record.real(), jitter=_real_or_none(record),
                   unmet_jitter=_real_or_none(record),
                   queues={each.name: each for each in map(read_queue, record.records())})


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
