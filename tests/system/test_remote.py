"""TCP, TLS and roles."""
import json
import socket
import ssl

import pytest

import wire
from certificates import PAST, Authority, Credentials, connect, free_port
from programs import CACCTL, CACD, TEN_SLOTS, run, wait_until
from test_lifecycle import NOBODY, as_user, needs_root, open_to_all
from wire import Client, Outcome, Request, Status, Type

ROLES = {"certificates": {"one": "reserve", "two": "reserve", "eye": "inspect",
                          "boss": "administer", "probe": ["measure"]}}


def config(**server):
    return f"server: {json.dumps(server)}\n{TEN_SLOTS}"


class Site:
    def __init__(self, folder, start_daemon, **server):
        self.authority, self.port = Authority(folder), free_port()
        self.server = {"tls": self.authority.server_section(self.port), **server}
        self.daemon = start_daemon(config(**self.server))

    def client(self, credentials):
        if isinstance(credentials, str):
            credentials = self.authority.issue(credentials)
        self.daemon.clients.append(Client(connect(self.port, credentials)))
        return self.daemon.clients[-1]

    def cacctl(self, credentials, *args, **options):
        return run(CACCTL, "-s", f"localhost:{self.port}", "--ca", credentials.ca, "--cert",
                   credentials.cert, "--key", credentials.key, *args, **options)


def test_plain_tcp_is_for_loopback_only(start_daemon, folder):
    address = f"127.0.0.1:{free_port()}"
    daemon = start_daemon(config(tcp=address))
    run(CACCTL, "-s", address, "admit", "x", "unit", "a", status=0)
    assert daemon.connect().list()["x"].identity == "loopback"
    assert "may not administer" in run(CACCTL, "-s", address, "reload", status=1).stderr
    for bad, words in ("0.0.0.0:7070", "loopback only"), ("host:1", "numeric"), ("7070", "port"):
        daemon.configure(config(tcp=[bad]))
        assert words in run(CACD, "-c", daemon.config, "--check", status=2).stderr


def test_a_controller_reserves_over_tls(folder, start_daemon):
    site = Site(folder, start_daemon)
    own = site.authority.issue("sbc")
    site.cacctl(own, "admit", "x", "unit", "a", status=0)
    listed = run(CACCTL, "-s", f"127.0.0.1:{site.port}", "list", "--json", status=0,
                 env={"CAC_CA": str(own.ca), "CAC_CERT": str(own.cert), "CAC_KEY": str(own.key)})
    assert listed.json()[0]["made_by"] == "cert:sbc"
    client = site.client(site.authority.issue("by-dns", subject="/O=nameless"))
    replies = client.pipeline([wire.admit(f"{i:255}", "unit", "b") for i in range(3000)], 1500)
    assert sum(reply.ok for reply in replies) == 10
    assert {held.identity for held in client.list("b").values()} == {"cert:by-dns"}
    stranger = Authority(folder, "other").issue("sbc")._replace(cert=own.cert, key=own.key)
    assert "TLS" in site.cacctl(stranger, "ping", status=3).stderr


@pytest.mark.parametrize("kind, words", [
    ("none", "did not return a certificate"), ("expired", "expired"), ("foreign", "issuer")])
def test_a_bad_certificate_is_refused_and_logged(folder, start_daemon, kind, words):
    site = Site(folder, start_daemon)
    issuer = Authority(folder, "other") if kind == "foreign" else site.authority
    own = issuer.issue("one", period=PAST if kind == "expired" else None)
    own = own._replace(ca=site.authority.cert)
    with pytest.raises((ssl.SSLError, ConnectionError)):
        site.client(Credentials(own.ca, None, None) if kind == "none" else own).ping()
    wait_until(lambda: words in site.daemon.log)
    assert "127.0.0.1" in site.daemon.log.splitlines()[-1]


def test_each_role_may_do_its_part(folder, start_daemon):
    site = Site(folder, start_daemon, roles=ROLES)
    requests = [Request(Type.PING), wire.check("unit", "a"), wire.release("x"),
                wire.samples("a", "unit", 1, 0, []), wire.drain("a", False),
                wire.admission(25, "x", "unit", "a")]
    for name, allowed in {"nobody": "100000", "eye": "110000", "one": "111000", "probe": "110100",
                          "boss": "111111"}.items():
        replies = site.client(name).pipeline(requests)
        assert "".join("01"[reply.status != Status.DENIED] for reply in replies) == allowed, name
    assert "denied: cert:eye may not reserve" in site.daemon.log


def test_a_client_with_no_role_is_told_so_by_a_list_of_daemons(folder, start_daemon):
    site = Site(folder, start_daemon, roles=ROLES)
    own = site.authority.issue("nobody")
    result = run(CACCTL, "-s", f"{folder}/gone,127.0.0.1:{site.port}", "links",
                 env={"CAC_CA": str(own.ca), "CAC_CERT": str(own.cert), "CAC_KEY": str(own.key)})
    assert "may not inspect" in result.stderr and "no daemon" not in result.stderr


def test_revoking_an_intermediate_authority_shuts_out_its_clients(folder, start_daemon):
    site, branch = Site(folder, start_daemon), Authority(folder, "branch")
    signed = site.authority.adopt(branch)
    own = branch.issue("sbc")._replace(ca=site.authority.cert)
    own.cert.write_text(own.cert.read_text() + signed.cert.read_text())
    site.server["tls"]["crl"] = str(folder / "lists.pem")
    for revoked, status in ([], 0), ([signed], 3):
        (folder / "lists.pem").write_text(site.authority.revoke(*revoked).read_text()
                                          + branch.revoke().read_text())
        site.daemon.reload(config(**site.server))
        site.cacctl(own, "links", status=status)


def test_a_reserver_touches_only_its_own(folder, start_daemon):
    site = Site(folder, start_daemon, roles=ROLES)
    one, two = site.client("one"), site.client("two")
    assert one.admit("x", "unit", "a", owner="sbc").ok
    assert two.admit("y", "unit", "a", owner="sbc").ok
    for request in (wire.admit("x", "unit", "a", owner="sbc"), wire.modify("x", "unit", "b"),
                    wire.renew("x", 1), wire.release("x")):
        assert two.call(request).status == Status.DENIED
    assert two.release_owner("sbc") == 1 and list(two.list()) == ["x"]
    assert site.client("boss").modify("x", "unit", "b").ok and one.release("x")


def test_certificates_and_roles_reload(folder, start_daemon):
    site = Site(folder, start_daemon, roles=ROLES)
    own = site.authority.issue("one")
    one, two = site.client(own), site.client("two")
    assert one.admit("x", "unit", "a").ok
    site.server["tls"] = {**site.authority.server_section(site.port, "renewed"),
                          "crl": str(site.authority.revoke(own))}
    site.server["roles"] = {"certificates": {"one": "reserve", "two": "inspect"}}
    assert "server.roles: changed" in site.daemon.reload(config(**site.server)).text
    assert one.renew("x").status == two.admit("y", "unit", "a").status == Status.DENIED
    assert "revoked" in site.cacctl(own, "links", status=3).stderr + site.daemon.log
    assert site.client("two").socket.getpeercert()["subject"] == ((("commonName", "renewed"),),)

    site.server["tls"]["key"] = str(own.key)
    result = site.daemon.reload(config(**site.server))
    assert result.outcome == Outcome.BAD_FILE and str(own.key) in result.text
    assert site.client("two").links()


def test_stalled_handshakes_shut_nobody_out(folder, start_daemon):
    site = Site(folder, start_daemon, max_clients=4)
    stalled = [socket.create_connection(("127.0.0.1", site.port)) for _ in range(600)]
    for peer in stalled[::2]:
        peer.send(b"\x16\x03\x01\x02\x00\x01")
    assert site.client("one").admit("x", "unit", "a").ok and site.daemon.answers()
    assert site.daemon.log.count("too many handshakes") <= 11
    for peer in stalled:
        peer.close()


@needs_root
@pytest.mark.parametrize("group, status", [(NOBODY, Status.OK), (12345, Status.DENIED)])
def test_a_unix_group_has_a_role(start_daemon, group, status):
    daemon = start_daemon(config(socket_mode="0666", roles={"groups": {group: "reserve"}}))
    open_to_all(daemon)
    with as_user(NOBODY):
        guest = daemon.connect()
    assert guest.admit("x", "unit", "a").status == status
    assert daemon.connect().admit("y", "unit", "a").ok
    assert guest.call(wire.release("y")).status == Status.DENIED
