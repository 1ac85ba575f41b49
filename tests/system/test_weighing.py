"""Caps and refits weigh a connection by its rate and its copies."""
import json
import re

import pytest

from programs import SOURCE
from test_refit import DECLARED, Sender, network, traffic, true_room
from wire import Reason, Stream

SCALABLE = {"scalable": {"min": "100kbit/s", "max": "10Mbit/s"}}
CONSTANT = {"model": "constant", "rate": "1Mbit/s", **SCALABLE}
PROMISE = {"buffer": "50ms", "overflow": 1e-4}


@pytest.mark.parametrize("link", [
    {**PROMISE, "shares": {"video": {"cap": 20}}},
    {**PROMISE, "shares": {"video": {"cap": "20%"}}},
    {**PROMISE, "policy": "many-sources", "shares": {"video": {"cap": "20Mbit/s"}}},
    {"queues": {"only": {**PROMISE, "classes": ["video"], "cap": "20Mbit/s"}}}])
@pytest.mark.parametrize("rate, source, room", [
    (3_000_000, "", 6), (300_000, "", 66), (1_500_000, "news", 13)])
def test_a_cap_of_twenty_megabits(start_daemon, link, rate, source, room):
    client = start_daemon(json.dumps({"classes": {"video": CONSTANT}, "links": {
        "a": {"capacity": "100Mbit/s", **link}}})).connect()
    refusal = client.reserve("x", [Stream("video", ["a"], 70, rate, source)]).session_refusal[0]
    assert (refusal.reason, refusal.room) == (Reason.SHARE, room)
    assert client.reserve("x", [Stream("video", ["a"], room, rate, source)]).ok
    left = (20_000_000 - room * rate) // 1_000_000
    assert client.admit("y", "video", "a", count=20).refusal.room == left


@pytest.mark.parametrize("stream", [
    Stream("video", ["a"], 4, 4_000_000), Stream("video", ["a"], 2, 0, "source")])
def test_a_fit_is_of_one_connection_at_the_classs_own_rate(start_daemon, stream):
    link = {"policy": "many-sources"}
    sender = Sender(start_daemon(network({**DECLARED, **SCALABLE}, link)))
    streams = [stream._replace(source=str(n)) for n in range(4)] if stream.source else [stream]
    assert sender.client.reserve("x", streams).ok
    fitted = sender.refit(traffic(20_000, 4, peak=2e6), connections=0)
    assert fitted.mean == pytest.approx(0.5e6, rel=0.05)
    assert sender.client.release("x")
    assert 0.9 * true_room(link) <= sender.state().room <= true_room(link)


def test_the_guide_to_sessions_says_what_happens(start_daemon, folder):
    guide = (SOURCE / "docs/guides/sessions.md").read_text(encoding="utf-8")
    daemon = start_daemon(re.search(r"```yaml\n(.*?)```", guide, re.S)[1])
    (folder / "call.json").write_text(re.search(r"```json\n(.*?)```", guide, re.S)[1])
    commands = re.findall(r"^    \$ cacctl (.*)\n    (.*)", guide, re.M)
    assert len(commands) == 3
    for command, line in commands:
        assert line in daemon.cacctl(*command.split(), cwd=folder, status=0).stdout.splitlines()
