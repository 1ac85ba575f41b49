#!/usr/bin/python3
"""Loads 1,000 many-sources links of 20 sizes with 20 classes, fills them, and changes one class."""
import argparse
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

from programs import Daemon  # noqa: E402
from wire import Stream  # noqa: E402

LINKS = {f"link{i}": {"capacity": f"{100 + 50 * (i % 20)}Mbit/s", "buffer": "10ms",
                      "overflow": 1e-6, "policy": "many-sources"} for i in range(1000)}


def config(first_peak, scalable):
    peaks = [first_peak, *range(150, 1100, 50)]
    classes = {f"class{i}": {"model": "onoff", "peak": f"{peak}kbit/s", "on_time": "350ms",
                             "off_time": "650ms"} for i, peak in enumerate(peaks)}
    for peak, cls in zip(peaks, classes.values()) if scalable else []:
        mean = 0.35 * peak
        cls["scalable"] = {"min": f"{mean / 4:g}kbit/s", "max": f"{mean * 10:g}kbit/s"}
    return json.dumps({"classes": classes, "links": LINKS})


def hold_every_class(client):
    ranges = {name: cls.scalable for name, cls in client.link("link0").classes.items()}
    for link in LINKS:
        streams = [Stream(name, [link], rate=round(least * factor))
                   for name, (least, _) in ranges.items() for factor in (1.5, 3.3, 7)]
        assert client.reserve(f"{link} rates", streams).ok


def row(title, began, daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    kilobytes = int(re.findall(r"VmRSS:\s*(\d+) kB", status)[0])
    return [title, f"{time.monotonic() - began:.2f}", f"{kilobytes * 1024 / 1e6:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scalable", action="store_true",
                        help="every class scales by 40, and each link holds all at three rates")
    scalable = parser.parse_args().scalable
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        daemon = Daemon(Path(folder), config(100, scalable)).start()
        try:
            rows, client = [row("Start", began, daemon)], daemon.connect()
            if scalable:
                began = time.monotonic()
                hold_every_class(client)
                rows.append(row("Holding each class at three rates", began, daemon))
            began = time.monotonic()
            for link in LINKS:
                room = client.link(link).classes["class9"].room
                assert client.admit(link, "class9", link, count=room).ok
            rows.append(row("Asking for each link's room, and filling it", began, daemon))
            began = time.monotonic()
            print(daemon.reload(config(120, scalable)).text.splitlines()[-1])
            rows.append(row("Reload", began, daemon))
        finally:
            daemon.stop()
    rig.print_table(["", "Seconds", "Resident MB"], rows)


if __name__ == "__main__":
    main()
