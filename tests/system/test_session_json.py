"""What cacctl reserve makes of its JSON, before any daemon is asked."""
import json

import pytest

from programs import CACCTL, run

STREAM = '{"class": "c", "links": ["a"]}'


def session(more="", stream=""):
    return f'{{"id": "x", "streams": [{STREAM[:-1]}{stream}}}]{more}}}'


def complaint(folder, content):
    path = folder / "call.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    done = run(CACCTL, "-s", folder / "absent", "--json", "reserve", path, status=2)
    assert done.json()["status"] == "bad_input" and done.json()["error"] in done.stderr
    return done.json()["error"].removeprefix(f"{path}: ")


def fallback(field):
    return session(f', "fallbacks": [[{STREAM}], [{STREAM[:-1]}, {field}}}]]')


BAD = [
    ("", "it is empty"),
    ("[]", "the session: give an object, not a list"),
    (f'{{"streams": [{STREAM}]}}', "id: it is missing"),
    ('{"id": 7}', "id: give a string, not a number"),
    ('{"id": ""}', "id: it is empty"),
    ('{"id": "a\\u0000b"}', "id: it may not hold \\u0000"),
    (json.dumps({"id": "é" * 128}), "id: it has 256 bytes, and the limit is 255"),
    ('{"id": "x"}', "streams: it is missing"),
    ('{"id": "x", "streams": []}', "streams: the list has 0 items"),
    ('{"id": "x", "streams": [{"class": "c", "links": "a"}]}', "streams[0].links: give a list"),
    ('{"id": "x", "streams": [{"class": "c", "links": ["a", null]}]}', "streams[0].links[1]: give"),
    ('{"id": "x", "streams": [{"class": "c", "links": ["a", "a"]}]}', "'a' is given twice"),
    (session(', "Lease": 1'), "Lease: unknown field; the fields are id, owner, lease"),
    (session(', "": 1'), "unknown field"),
    (session(', "\\u001b[2J%s": 1'), "\\x1b[2J%s: unknown field"),
    (session(', "lease": "60s"'), "lease: give a number of seconds, not a string"),
    (session(', "lease": -1'), "lease: give 0, or from 0.001"),
    (session(', "lease": 1e300'), "lease: give 0, or from 0.001"),
    (session(', "precedence": 16'), "precedence: give a whole number from 1 to 15, not 16"),
    (session(', "preempt": 1'), "preempt: give true or false, not a number"),
    (session(', "id": "y"'), "id: the field is given twice"),
    (session(stream=', "count": 1.5'), "streams[0].count: give a whole number"),
    (session(stream=', "count": 99999999999999999999'), "streams[0].count: give a whole number"),
    (session(stream=', "rate": 0'), "streams[0].rate: give from 1"),
    (session(stream=', "rate": 1e999'), "streams[0].rate: bad JSON"),
    (session(f', "fallbacks": [{STREAM}]'), "fallbacks[0]: give a list of streams, not an object"),
    (fallback('"rate": "1Mbit/s"'), "fallbacks[1][0].rate: give a number of bit/s, not a string"),
    (fallback('"rates": 1'), "fallbacks[1][0].rates: unknown field"),
    (fallback('"source": "\\"],", "rate": 1, "rate": 1'), "fallbacks[1][0].rate: the field is"),
    ('{"id": "x",\r\n "streams": [,]}', "line 2, column 14: streams"),
    (session() + session(), "end of file expected"),
    (b'{"id": "\xe9"}', "id: bad JSON"),
    (session().encode("utf-16") + b"x", "save it as UTF-8"),
    (json.dumps({"id": "x", "streams": [json.loads(STREAM)] * 2049}), "give from 1 to 2048"),
    (session(f', "fallbacks": {json.dumps([[json.loads(STREAM)]] * 33)}'), "give from 1 to 32"),
    ("[" * 100_000, "nests more than 16 deep"),
    (session() + " " * (4 << 20), "limit of 4 MiB"),
]


@pytest.mark.parametrize("content, cause", BAD, ids=range(len(BAD)))
def test_a_fault_is_named_with_its_place(folder, content, cause):
    assert cause in complaint(folder, content)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_encoding_gives_the_same_text(folder, encoding):
    content = session(',\r\n "größe": 1').encode(encoding)
    assert complaint(folder, content).startswith("größe: unknown field")


def test_endless_input_is_cut_short(folder):
    assert "4 MiB" in run(CACCTL, "-s", folder / "absent", "reserve", "/dev/zero", status=2).stderr
