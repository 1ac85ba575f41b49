#!/usr/bin/python3
"""Scrapes a daemon with many many-sources links, and shows what that costs its event loop."""
import sys
import tempfile
import time
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

from programs import Daemon  # noqa: E402
from scraping import get, watched  # noqa: E402

LINKS = [f"link{i}" for i in range(1000)]
CLASSES = {f"class{i}": {"model": "onoff", "peak": f"{100 + 50 * i}kbit/s", "on_time": "350ms",
                         "off_time": "650ms"} for i in range(20)}
LINK = {"capacity": "1Gbit/s", "buffer": "10ms", "overflow": 1e-6, "policy": "many-sources"}


def processor_seconds(daemon):
    """Of the loop's thread, and of all threads."""
    times = {int(task.name): int((task / "schedstat").read_text().split()[0]) / 1e9
             for task in Path(f"/proc/{daemon.process.pid}/task").iterdir()}
    return times[daemon.process.pid], sum(times.values())


def scrape(daemon, title):
    began, before = time.monotonic(), processor_seconds(daemon)
    page = get(daemon.port, "/metrics")[1]
    loop, total = (now - then for now, then in zip(processor_seconds(daemon), before))
    current = sum(line.startswith("cacd_link_room_age") and line.endswith(" 0")
                  for line in page.splitlines())
    return [title, f"{time.monotonic() - began:.2f}", f"{1000 * loop:.1f}",
            f"{1000 * (total - loop):.0f}", f"{len(page) / 1e6:.1f}", str(current)]


def main():
    with tempfile.TemporaryDirectory() as folder:
        daemon = watched(lambda config: Daemon(Path(folder), config).start(),
                         {"classes": CLASSES, "links": dict.fromkeys(LINKS, LINK)})
        try:
            client = daemon.connect()
            for name in CLASSES:
                for first in range(0, len(LINKS), 250):
                    assert client.admit(f"{name}-{first}", name, LINKS[first:first + 250],
                                        count=150).ok
            rows = [scrape(daemon, "All have changed")]
            while rows[-1][-1] != str(len(LINKS)):
                rows.append(scrape(daemon, "Catching up"))
            rows.append(scrape(daemon, "None has changed"))
        finally:
            daemon.stop()
    rig.print_table(["Links", "Seconds", "Loop, ms", "Worker, ms", "MB", "Rooms current"], rows)


if __name__ == "__main__":
    main()
