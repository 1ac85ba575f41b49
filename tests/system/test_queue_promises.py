"""Short slices of the validation: what the rules admit to queues and paths is simulated."""
import sys

import pytest

from programs import SOURCE

sys.path.insert(0, str(SOURCE / "tests/validate"))

import hard_paths  # noqa: E402
import random_links  # noqa: E402
import random_networks  # noqa: E402


@pytest.mark.parametrize("seed", [9, 10, 11, 18])
def test_a_full_link_keeps_the_promise_of_each_queue(seed):
    result = random_links.trial(seed, events=500_000, find_limit=False)
    assert all(result.counts.values()) and not result.above_target, result


def test_a_queues_room_is_near_its_simulated_limit():
    result = random_links.trial(10, events=500_000)
    assert 0.87 <= result.room / result.limit <= 1, result


@pytest.mark.parametrize("seed", [1, 3, 6, 8])
@pytest.mark.long
def test_a_full_network_keeps_its_promises(seed):
    result = random_networks.random_trial(seed, events=500_000)
    assert result.counts[0] and not result.above_target, result.yaml


@pytest.mark.parametrize("name", hard_paths.CASES)
def test_a_path_that_would_break_a_promise_is_refused(name):
    assert hard_paths.is_refused(name)


def test_bunching_breaks_a_promise_and_the_suggested_jitter_keeps_it():
    before, after = (hard_paths.last_link(random_networks.trial(
        "", hard_paths.CASES["short-bursts"](), events=1_000_000, suggested=suggested))
        for suggested in (False, True))
    assert before["overflow"] > 0.1 and after["overflow"] < 1e-4
