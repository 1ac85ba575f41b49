"""What the counts of drops show, and how surely."""
import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import Any

LEAST_GAIN = 1.5  # over peak-rate allocation
FULL = 0.95  # the least load of a link that TCP is said to fill
Z = statistics.NormalDist().inv_cdf(0.975)
STATUSES = {"held": 0, "broken": 1, "undecided": 3, "disturbed": 3}


@dataclasses.dataclass
class Loss:
    """The share of packets dropped, and its 95% interval."""

    share: float
    low: float
    high: float


def gamma_quantile(mean: float, variance: float, z: float) -> float:
    """Wilson and Hilferty: the cube root of a gamma variable is nearly normal."""
    if mean == 0:
        return 0
    spread = variance / (9 * mean**2)
    return mean * max(0, 1 - spread + z * math.sqrt(spread))**3


def loss_of(blocks: Sequence[int], packets: int, usual_cluster: float) -> Loss:
    """Drops come in clusters, so the observations are the drops in each block of time.

    The top allows for one cluster more than was seen, as large as any block's excess.
    """
    drops = sum(blocks)
    variance = len(blocks) * statistics.variance(blocks)
    unseen = max(usual_cluster, max(blocks) - statistics.median(blocks))
    low = gamma_quantile(drops, variance, -Z)
    high = gamma_quantile(drops + unseen, variance + unseen**2, Z)
    return Loss(drops / packets, low / packets, min(1, high / packets))


def judge(target: float, gain: float, admitted: Loss, excess: Loss,
          disturbances: Sequence[str]) -> tuple[str, str]:
    """A key of STATUSES, and the reason."""
    if gain < LEAST_GAIN:
        return "broken", f"cacd admitted only {gain:.2f} times the flows of peak-rate allocation"
    if disturbances:
        return "disturbed", "; ".join(disturbances)
    if admitted.share > target:
        return "broken", f"the admitted flows lost more than {target:g} of their packets"
    if admitted.high > target:
        return "undecided", f"the admitted flows' interval reaches above {target:g}; run for longer"
    if excess.low <= admitted.high:
        return "undecided", "the intervals of the two losses overlap; run for longer"
    return "held", (f"{gain:.2f} times the flows of peak-rate allocation lost less than "
                    f"{target:g} of their packets, and 25% more flows lost more")


def judge_queues(trials: dict[str, Any], most_lateness: float) -> tuple[str, str]:
    """For kernel_queues.py. A pause of the machine can break a promise, but cannot keep one."""
    def broken(name: str) -> list[tuple[str, str]]:
        return [(kind, stretch) for kind, rows in trials[name]["classes"].items()
                for stretch, row in rows.items() if row["missed"] > row["target"]]

    faults = [f"{kind} missed its target ({name}, {stretch})"
              for name in trials if name != "fifo" for kind, stretch in broken(name)]
    latest = max(trial["latest"] for trial in trials.values())
    least_load = min(load for trial in trials.values() for load in trial["loads"].values())
    if faults and latest > most_lateness:
        return "disturbed", f"a packet was sent {latest * 1e3:.0f} ms late"
    if faults:
        return "broken", "; ".join(faults)
    if least_load < FULL:
        return "undecided", f"TCP filled a link to only {least_load:.0%}"
    if {kind for kind, _ in broken("fifo")} != set(trials["fifo"]["classes"]):
        return "undecided", "a class kept its promise in one FIFO too; run for longer"
    return "held", "voice and video kept their promises in their queues, and neither did in a FIFO"
