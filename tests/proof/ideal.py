"""The scheduler that cacd assumes, packet by packet, to compare the kernel's with."""
import collections
import dataclasses
from collections.abc import Sequence


@dataclasses.dataclass
class Queue:
    priority: int
    weight: float
    always_full: float = 0  # if so, the seconds that each of its packets takes


def ideal_waits(queues: Sequence[Queue],
                arrivals: Sequence[tuple[float, int, float]]) -> list[list[float]]:
    """The waits in each queue, for arrivals of (time, queue, seconds to send) in order of time.

    Priority is strict and interrupts no packet. Within one priority the packet goes first that
    would end first in virtual time, as in self-clocked fair queueing. Nothing is dropped. One
    queue must be always full, so the link is never idle.
    """
    coming = collections.deque(arrivals)
    waiting = [collections.deque() for _ in queues]
    waits = [[] for _ in queues]
    virtual, last_end = collections.defaultdict(float), [0.0] * len(queues)

    def enqueue(time: float, index: int, service: float) -> None:
        queue = queues[index]
        last_end[index] = max(last_end[index], virtual[queue.priority]) + service / queue.weight
        waiting[index].append((queue.priority, last_end[index], index, time, service))

    now, left = arrivals[0][0], len(arrivals)
    while left:
        while coming and coming[0][0] <= now:
            enqueue(*coming.popleft())
        for index, queue in enumerate(queues):
            if queue.always_full and not waiting[index]:
                enqueue(now, index, queue.always_full)
        priority, end, index, time, service = min(each[0] for each in waiting if each)
        waiting[index].popleft()
        virtual[priority] = end
        if not queues[index].always_full:
            waits[index].append(now - time)
            left -= 1
        now += service
    return waits
