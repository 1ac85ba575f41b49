#!/usr/bin/python3
"""Times `cacplan fit` on a large capture, against tcpdump with a filter that matches nothing."""
import argparse
import random
import resource
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

from rig import BUILD, die, print_table, whole_number

CACPLAN = BUILD / "tools/cacplan/cacplan"
LENGTHS = [64] * 7 + [594] * 4 + [1518]  # the simple Internet mix
PER_SECOND = 10_000


def write_capture(path: Path, size: int, snap: int) -> None:
    draw = random.Random(1)
    seconds = []
    for _ in range(16):
        times = sorted(draw.sample(range(10**6), draw.randrange(PER_SECOND // 2, PER_SECOND * 2)))
        seconds.append([b""] + [struct.pack("<III", us, min(n, snap), n) + bytes(min(n, snap))
                                for us, n in zip(times, draw.choices(LENGTHS, k=len(times)))])
    with open(path, "wb") as out:
        out.write(struct.pack("<IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, snap, 1))
        second = 1_700_000_000
        while out.tell() < size:
            out.write(struct.pack("<I", second).join(draw.choice(seconds)))
            second += 1


def processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(*command: object) -> float:
    """Seconds of processor time, which other work on the machine hardly changes."""
    start = processor_time()
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        die(f"{command[0]} failed: {done.stderr}")
    return processor_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--megabytes", type=whole_number(10, 10**5), default=1000, metavar="N",
                        help="size of the capture")
    parser.add_argument("--snap", type=whole_number(14, 65535), default=65535, metavar="N",
                        help="bytes kept of each packet")
    parser.add_argument("--folder", type=Path, default=Path("/var/tmp"),
                        help="where the temporary folder goes")
    options = parser.parse_args()
    if not CACPLAN.exists() or not shutil.which("tcpdump"):
        die(f"this needs tcpdump, and {CACPLAN}: run tools/quickstart, or set CACD_BUILD")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder) / "large.pcap"
        write_capture(path, options.megabytes * 10**6, options.snap)
        runs = [(measure("tcpdump", "-nr", path, "udp port 9"), measure(CACPLAN, "fit", path))
                for _ in range(3)]
    theirs, ours = map(min, zip(*runs))
    print_table(["Best of 3", "Processor seconds", "Speed against tcpdump"],
                [["tcpdump -r", f"{theirs:.2f}", "1.00"],
                 ["cacplan fit", f"{ours:.2f}", f"{theirs / ours:.2f}"]])


if __name__ == "__main__":
    main()
