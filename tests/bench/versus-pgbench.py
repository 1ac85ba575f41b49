#!/usr/bin/python3
"""Changes a second with the state in PostgreSQL, beside pgbench on the same server."""
import re
import statistics
import sys
from pathlib import Path

import rig

sys.path.insert(0, str(rig.SOURCE / "tests/system"))

from postgres import Postgres, uri  # noqa: E402

ROUNDS, SECONDS, CLIENTS = 3, 3, 8

# The least that a reservation can be: one row, and no link checked or charged.
TABLE = "CREATE TABLE held (id bigserial PRIMARY KEY, class text, count int, links text[])"
RESERVE = "INSERT INTO held (class, count, links) VALUES ('voice', 1, '{link1,link2,link3}');\n"


def pgbench(server: Postgres, script: Path) -> float:
    output = server.run("pgbench", "-n", "-M", "prepared", "-c", CLIENTS, "-j", 2, "-T", SECONDS,
                        "-f", script)
    return float(re.findall(r"tps = ([\d.]+)", output)[0])


def main() -> None:
    options = rig.option_parser(__doc__, held=100_000).parse_args()
    rig.require_packages("check")
    with rig.workplace(options) as folder:
        server = Postgres(folder / "pg").create().start("fsync=on", "synchronous_commit=on")
        try:
            server.sql(TABLE)
            script = server.folder / "reserve.sql"
            script.write_text(RESERVE)
            cacd = rig.Cacd(folder, options)
            cacd.command[-1] = uri(server.folder)
            with cacd:
                rounds = [(cacd.bench("--clients", CLIENTS, "--depth", 64, "--time", f"{SECONDS}s",
                                      "--hold", options.held,
                                      *rig.path_of(options))["changes_per_second"],
                           pgbench(server, script)) for _ in range(ROUNDS)]
        finally:
            server.stop()
    ours, theirs = map(statistics.median, zip(*rounds))
    rig.print_table(["cacd, changes/s", "pgbench, reservations/s", "Ratio"],
                    [[f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.1f}"]])


if __name__ == "__main__":
    main()
