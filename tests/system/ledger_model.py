"""The ledger as its rules read, for constant-rate classes. It adds everything up every time."""
import json
from collections import namedtuple

from wire import Outcome, Reason, Refusal, Status

Held = namedtuple("Held", "owner cls count lease_ms links")
LinkSpec = namedtuple("LinkSpec", "capacity classes")


class Config(namedtuple("Config", "rates links")):
    """Class names to bit/s, and link names to LinkSpec."""

    def carries(self, cls, links):
        return all(link in self.links and cls in self.links[link].classes for link in links)

    def text(self):
        return json.dumps({
            "classes": {name: {"model": "constant", "rate": f"{rate}bit/s"}
                        for name, rate in self.rates.items()},
            "links": {name: {"capacity": f"{link.capacity}bit/s", "classes": link.classes,
                             "buffer": "20ms", "overflow": 1e-6}
                      for name, link in self.links.items()}})


class Ledger:
    """Requests return a Status, or a Refusal in place of REJECTED."""

    def __init__(self, config):
        self.config = config
        self.held = {}
        self.draining = set()

    def on(self, link, without=None):
        return [held for id, held in self.held.items() if link in held.links and id != without]

    def used(self, link, without=None):
        return sum(held.count * self.config.rates[held.cls] for held in self.on(link, without))

    def room(self, link, cls, without=None):
        free = self.config.links[link].capacity - self.used(link, without)
        return 0 if link in self.draining else max(0, free // self.config.rates[cls])

    def fit(self, new, links, without=None):
        rooms = {link: self.room(link, new.cls, without) for link in links}
        tightest = min(links, key=rooms.get, default=None)
        if tightest is None or new.count <= rooms[tightest]:
            return Status.OK
        reason = Reason.DRAINING if tightest in self.draining else Reason.BANDWIDTH
        return Refusal(reason, tightest, rooms[tightest])

    def fault(self, new):
        if new.count == 0 or not new.links or len(set(new.links)) < len(new.links):
            return Status.MALFORMED
        return None if self.config.carries(new.cls, new.links) else Status.UNKNOWN_NAME

    def check(self, _id, new):
        return self.fault(new) or self.fit(new, new.links)

    def admit(self, id, new):
        if fault := self.fault(new):
            return fault
        if id not in self.held:
            return self.hold_if(self.fit(new, new.links), id, new)
        repeated = self.held[id]._replace(lease_ms=new.lease_ms) == new
        return self.hold_if(Status.OK if repeated else Status.CONFLICT, id, new)

    def modify(self, id, new):
        if fault := self.fault(new):
            return fault
        if id not in self.held:
            return Status.NOT_FOUND
        old = self.held[id]
        new = new._replace(owner=new.owner or old.owner, lease_ms=new.lease_ms or old.lease_ms)
        rates = self.config.rates
        no_dearer = (new.count <= old.count if new.cls == old.cls
                     else new.count * rates[new.cls] < old.count * rates[old.cls])
        paid_for = old.links if no_dearer else []
        growing = [link for link in new.links if link not in paid_for]
        return self.hold_if(self.fit(new, growing, without=id), id, new)

    def hold_if(self, answer, id, new):
        if answer == Status.OK:
            self.held[id] = new
        return answer

    def renew(self, id, lease_ms):
        if id not in self.held:
            return Status.NOT_FOUND
        self.held[id] = self.held[id]._replace(lease_ms=lease_ms or self.held[id].lease_ms)
        return Status.OK

    def release(self, id):
        return self.held.pop(id, None) is not None

    def release_owner(self, owner):
        return sum(self.release(id) for id, held in list(self.held.items()) if held.owner == owner)

    def drain(self, link, on):
        if link not in self.config.links:
            return Status.UNKNOWN_NAME
        (self.draining.add if on else self.draining.discard)(link)
        return Status.OK

    def reload(self, config):
        if not all(config.carries(held.cls, held.links) for held in self.held.values()):
            return Outcome.REFUSED
        self.config = config
        self.draining &= set(config.links)
        return Outcome.APPLIED
