#!/usr/bin/python3
"""Loads 1,000 many-sources links of 20 sizes with 20 classes, fills them, and changes one class."""
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

from programs import Daemon  # noqa: E402

LINKS = {f"link{i}": {"capacity": f"{100 + 50 * (i % 20)}Mbit/s", "buffer": "10ms",
                      "overflow": 1e-6, "policy": "many-sources"} for i in range(1000)}


def config(first_peak):
    peaks = [first_peak, *range(150, 1100, 50)]
    classes = {f"class{i}": {"model": "onoff", "peak": f"{peak}kbit/s", "on_time": "350ms",
                             "off_time": "650ms"} for i, peak in enumerate(peaks)}
    return json.dumps({"classes": classes, "links": LINKS})


def row(title, began, daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    kilobytes = int(re.findall(r"VmRSS:\s*(\d+) kB", status)[0])
    return [title, f"{time.monotonic() - began:.2f}", f"{kilobytes * 1024 / 1e6:.0f}"]


def main():
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        daemon = Daemon(Path(folder), config(100)).start()
        try:
            rows, client = [row("Start", began, daemon)], daemon.connect()
            began = time.monotonic()
            for link in LINKS:
                room = client.link(link).classes["class9"].room
                assert client.admit(link, "class9", link, count=room).ok
            rows.append(row("Asking for each link's room, and filling it", began, daemon))
            began = time.monotonic()
            print(daemon.reload(config(120)).text.splitlines()[-1])
            rows.append(row("Reload", began, daemon))
        finally:
            daemon.stop()
    rig.print_table(["", "Seconds", "Resident MB"], rows)


if __name__ == "__main__":
    main()
