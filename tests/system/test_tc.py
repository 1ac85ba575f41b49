"""cacplan tc: its scripts are run in a network namespace, and real packets go through them."""
import json
import os
import sys

import pytest

from programs import cacplan, run

PATH = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
ISOLATED = ["unshare", "--net"] if os.geteuid() == 0 else ["unshare", "-Ur", "--net"]
VOICE = {"priority": 1, "buffer": "50ms", "overflow": 1e-3, "classes": ["a"], "dscp": ["ef", "va"]}
VIDEO = {"priority": 5, "weight": 3, "buffer": "200ms", "overflow": 1e-3, "classes": ["b"],
         "dscp": ["af41"]}
OFFICE = {"voice": VOICE, "video": VIDEO, "rest": {"priority": 5, "weight": 2},
          "scavenger": {"priority": 9, "dscp": ["le"]}}

# The peer has no address and the neighbours are fixed, so the test's packets are the only ones.
WIRE = """
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
ip link add name "$1" type veth peer name peer
ip link set dev "$1" addrgenmode none arp off
echo 0 >"/proc/sys/net/ipv6/conf/$1/disable_ipv6"
ip link set dev peer up
ip link set dev "$1" up
ip address add 192.0.2.1/24 dev "$1"
ip address add 2001:db8::1/64 dev "$1" nodad
"""

# send() takes the size of the frame. Each test adds its own lines, and prints JSON.
SENDER = """
import json, socket, subprocess, sys, time
def send(dscp, size=200, count=1, ecn=0, six=False, pieces=1):
    with socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM) as s:
        s.setsockopt(*((41, socket.IPV6_TCLASS) if six else (0, socket.IP_TOS)), dscp << 2 | ecn)
        payload = size - (62 if six else 42)
        if pieces > 1:
            s.setsockopt(socket.SOL_UDP, 103, payload)  # UDP_SEGMENT
        for _ in range(count):
            s.sendto(bytes(payload * pieces), socket.MSG_DONTWAIT,
                     ("2001:db8::2" if six else "192.0.2.2", 9))
def queues():
    text = subprocess.check_output(["tc", "-s", "-j", "qdisc", "show", "dev", sys.argv[1]])
    return {q["parent"]: q for q in json.loads(text) if q["kind"] == "tbf"}
def arrivals():
    return {name: q["packets"] + q["qlen"] + q["drops"] for name, q in queues().items()}
def tap():
    s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    s.bind(("peer", 0x800))
    s.settimeout(30)
    return s
"""


@pytest.fixture
def plan(folder):
    def plan(*args, device="wan0", name="wan", status=0, **link):
        classes = {name: {"model": "constant", "rate": "64kbit/s"} for name in "ab"}
        links = {name: {"capacity": "100Mbit/s", **link}}
        (folder / "c.yaml").write_text(json.dumps({"classes": classes, "links": links}))
        return cacplan("tc", "-c", folder / "c.yaml", f"--dev={device}", *args, "--", name,
                       status=status)
    return plan


@pytest.fixture(scope="module")
def kernel():
    tried = run(*ISOLATED, "sh", "-ec", WIRE + """
        tc qdisc add dev peer root handle 1: htb
        tc filter add dev peer parent 1: u32 match u32 0 0 flowid 1:1
        tc qdisc add dev wan0 root tbf rate 1mbit burst 2000 limit 2000""", "-", "wan0", env=PATH)
    if tried.returncode != 0:
        pytest.skip(f"no network namespace with IPv6, veth, htb, tbf and u32: {tried.stderr}")


@pytest.fixture
def through(kernel, folder):
    """Runs a script twice in a new namespace, and then some Python that sends packets."""
    def through(script, sending, device="wan0", status=0):
        (folder / "queues.sh").write_text(script)
        done = run(*ISOLATED, "sh", "-ec",
                   WIRE + 'sh queues.sh; sh queues.sh; exec "$2" -c "$3" "$1"', "-", device,
                   sys.executable, SENDER + sending, env=PATH, cwd=folder, status=status)
        assert status != 0 or done.stderr == ""
        return done.json() if status == 0 else done.stderr
    return through


@pytest.mark.parametrize("six", [False, True])
def test_each_code_point_lands_in_its_queue_whatever_its_ecn(plan, through, six):
    answer = plan("--json", queues=OFFICE).json()
    names = {queue["classid"]: queue["name"] for queue in answer["queues"]}
    landed = through("\n".join(answer["commands"]), f"""
landed, after = [], arrivals()
for dscp in range(64):
    for ecn in range(4):
        send(dscp, ecn=ecn, six={six})
    before, after = after, arrivals()
    landed.append([name for name in after if after[name] - before[name] >= 4])
print(json.dumps(landed))""")
    marked = {46: "voice", 44: "voice", 34: "video", 1: "scavenger"}
    assert [[names[each] for each in classes] for classes in landed] == [
        [marked.get(dscp, "rest")] for dscp in range(64)]


def test_arp_and_neighbour_discovery_have_a_class_of_their_own(plan, through):
    counts = through(plan(queues=OFFICE).stdout, """
subprocess.run(["ip", "link", "set", "dev", "wan0", "arp", "on"], check=True)
counts = [arrivals()]
for six in False, True:
    send(46, six=six)
    counts.append(arrivals())
print(json.dumps(counts))""")
    assert counts[0]["1:2"] < counts[1]["1:2"] < counts[2]["1:2"]
    assert counts[2]["1:10"] == 0


def test_priority_is_strict_and_weights_count_the_overhead(plan, through):
    """Only the order of the packets is judged, so a busy machine changes nothing."""
    queues = {"voice": VOICE | {"buffer": "1MB"}, "video": VIDEO | {"buffer": "1MB"},
              "rest": {"priority": 5, "weight": 2, "buffer": "1MB"}}
    script = plan(capacity="2Mbit/s", overhead="100B", queues=queues).stdout
    order = through(script, """
def set_rate(rate):
    subprocess.run(f"tc class change dev wan0 classid 1:1 htb rate {rate}".split()
                   + "burst 1 cburst 1 quantum 1514".split(), check=True)
wire = tap()
set_rate("8kbit")
for _ in range(20):
    send(0, 100, 30), send(34, 1400, 6), send(46, 200, 2)
set_rate("2mbit")
print(json.dumps([wire.recv(2000)[15] >> 2 for _ in range(760)]))""")
    last = len(order) - order[::-1].index(46)
    assert order[last - 30:last].count(46) >= 28  # two processors may swap a pair
    shared = order[last:last + 400]
    assert shared.count(34) * 1500 / (shared.count(0) * 200) == pytest.approx(3 / 2, rel=0.1)


@pytest.mark.parametrize("link", [{"buffer": "1MB", "overflow": 1e-3}, {"queues": OFFICE}])
def test_merged_packets_are_split_before_they_are_scheduled(plan, through, link):
    sizes = through(plan(**link).stdout, """
wire = tap()
send(0, 1514, pieces=20)
print(json.dumps([len(wire.recv(65536)) for _ in range(20)]))""")
    assert sizes == [1514] * 20


@pytest.mark.parametrize("queues, pieces", [
    ({"voice": VOICE, "rest": {"priority": 2}}, 20), (OFFICE, 1)])
def test_the_rate_counts_the_overhead_of_every_packet(plan, through, queues, pieces):
    """A busy machine can only make it slower. Without the overhead it would take 0.08 s."""
    queues = queues | {"rest": queues["rest"] | {"buffer": "1MB"}}
    took = through(plan(capacity="2Mbit/s", overhead="800B", queues=queues).stdout, f"""
wire, began = tap(), time.monotonic()
send(0, 200, 100 // {pieces}, pieces={pieces})
for _ in range(100):
    wire.recv(2000)
print(time.monotonic() - began)""")
    assert took > 0.95 * 100 * 8 * 1000 / 2e6


def test_a_queue_holds_its_buffer_and_one_packet(plan, through):
    queue = through(plan(capacity="8kbit/s", buffer="20kB", overflow=1e-3).stdout, """
send(0, 1000, 60)
print(json.dumps(queues()["1:10"]))""")
    assert queue["drops"] > 0 and 18_000 <= queue["backlog"] <= 21_514


@pytest.mark.parametrize("device", ["-x", "a'b\"c\\", "$(>made)", "`>made`;#", "root", "é*"])
def test_names_stay_text(plan, through, folder, device):
    name = "-'\"\n>made $(>made) \x1b[2J\\"
    script = plan(device=device, name=name, queues={name: VOICE, "\r#": {"priority": 2}}).stdout
    assert "\x1b" not in script
    assert through(script, "send(46); print(arrivals()['1:10'])", device) == 1
    assert not (folder / "made").exists()


def test_a_device_with_larger_frames_than_mtu_stops_the_script(plan, through):
    assert "lower its MTU" in through(plan(mtu="1513B", queues=OFFICE).stdout, "", status=1)


@pytest.mark.parametrize("others, default", [
    ({"x": {"priority": 2, "dscp": ["be"]}, "y": {"priority": 3, "dscp": ["le"]}}, "x"),
    ({"x": {"priority": 3, "dscp": ["le"]}, "y": {"priority": 2, "dscp": ["cs2"]}}, "x"),
    ({"x": {"priority": 3, "dscp": ["le"]}, "y": {"priority": 2}}, "y")])
def test_the_default_queue_is_never_a_promised_one(plan, others, default):
    queues = plan("--json", queues={"voice": VOICE | {"dscp": ["cs0" if default == "y" else "ef"]},
                                    **others}).json()["queues"]
    assert [queue["name"] for queue in queues if queue["default"]] == [default]


def test_what_htb_cannot_do_exactly_draws_a_warning(plan):
    assert plan(queues=OFFICE).stderr == ""
    assert "gro off" in plan(queues=OFFICE, overhead="58B").stderr
    uneven = OFFICE | {"video": VIDEO | {"weight": 1000}, "big": {"priority": 5, "weight": 1000,
                                                                  "dscp": ["cs2"]}}
    assert "HTB may add" in plan(queues=uneven).stderr


@pytest.mark.parametrize("link, message", [
    ({"queues": OFFICE | {"video": VIDEO | {"dscp": []}}}, "queue 'video' has no dscp"),
    ({"queues": OFFICE | {"more": {"priority": 5}}}, "queue 'more' has no dscp"),
    ({"queues": {"voice": VOICE}}, "add a queue without classes"),
    ({"queues": {"voice": VOICE, **{f"q{n}": {"priority": n, "dscp": [n]} for n in range(2, 10)}}},
     "HTB has 8 priorities, and queue 'q9'"),
    ({"queues": OFFICE | {"video": VIDEO | {"weight": 1e8}}}, "weight of queue 'video'"),
    ({"buffer": "3GB", "overflow": 1e-3}, "buffer of link 'wan' is too large"),
    ({"buffer": "1s", "overflow": 1e-3, "capacity": "1kbit/s"}, "out of range for HTB"),
    ({"buffer": "1s", "overflow": 1e-3, "mtu": "53B"}, "mtu of at least 68 B"),
    *(({"queues": OFFICE, "device": name}, "no name of a device")
      for name in ["", "a b", "a\nb", "a/b", "..", "x" * 16, "\x1b[2J"])])
def test_what_cannot_be_built_is_refused(plan, link, message):
    done = plan(status=2, **link)
    assert message in done.stderr and done.stdout == ""
