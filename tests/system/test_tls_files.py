"""Certificates, authorities and revocation lists: their faults, their expiry and their chains."""
import re
import socket
import ssl
import sys
import time

import pytest

from certificates import FUTURE, PAST, Authority, Credentials, connect, free_port
from programs import CACCTL, SOURCE, TEN_SLOTS, run, wait_until, with_server
from scraping import Page, watched
from wire import Client, Outcome, Status

sys.path.insert(0, str(SOURCE / "proto/python"))
import cac  # noqa: E402


class Files:
    """A root, an intermediate authority `branch`, and a server.tls that trusts the root."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.root, self.branch = Authority(folder), Authority(folder, "branch")
        self.tls = self.root.server_section(self.port)

    def join(self, *paths):
        joined = self.folder / f"joined{len(list(self.folder.iterdir()))}.pem"
        joined.write_text("".join(path.read_text() for path in paths))
        return joined

    def use(self, **files):
        for key, paths in files.items():
            self.tls[key] = str(self.join(*paths))
        return self.config

    def serve_as(self, own, *chain):
        return self.use(certificate=[own.cert, *chain], key=[own.key])

    @property
    def config(self):
        return with_server(TEN_SLOTS, tls=self.tls)

    def client_of(self, authority, *chain, **options):
        own = authority.issue("sbc", **options)
        return Credentials(self.root.cert, self.join(own.cert, *chain), self.join(own.key))

    def cacctl(self, own, **options):
        return run(CACCTL, "-s", f"localhost:{self.port}", "--ca", own.ca, "--cert", own.cert,
                   "--key", own.key, "links", **options)

    def python(self, own):
        with cac.Client(f"localhost:{self.port}", ca=str(own.ca), cert=str(own.cert),
                        key=str(own.key)) as client:
            return client.links()

    def namesake(self):
        (self.folder / "elsewhere").mkdir()
        return Authority(self.folder / "elsewhere")


@pytest.fixture
def files(folder):
    return Files(folder)


FAULTS = {
    "the certificate '/CN=old' expired on 2020-01-02 00:00:00 UTC":
        lambda f: f.serve_as(f.root.issue("old", period=PAST)),
    "the certificate '/CN=new' is not valid until 2099-01-01":
        lambda f: f.serve_as(f.root.issue("new", period=FUTURE)),
    "its authority '/CN=branch' expired":
        lambda f: f.serve_as(f.branch.issue("own"), f.root.adopt(f.branch, PAST).cert),
    "followed by another authority's":
        lambda f: f.serve_as(f.branch.issue("own"), f.namesake().cert),
    "does not allow a TLS server":
        lambda f: f.serve_as(f.root.issue("own", extension="extendedKeyUsage=clientAuth")),
    "the certificate '/CN=branch' expired":
        lambda f: f.use(ca=[f.root.adopt(f.branch, PAST).cert]),
    "the certificate '/CN=branch' is not valid until":
        lambda f: f.use(ca=[f.root.adopt(f.branch, FUTURE).cert]),
    "holds no authority": lambda f: f.use(ca=[f.root.issue("leaf").cert]),
    "list of '/CN=ca' expired": lambda f: f.use(crl=[f.root.revoke(period=PAST)]),
    "list of '/CN=ca' is not valid until": lambda f: f.use(crl=[f.root.revoke(period=FUTURE)]),
    "list of '/CN=branch' expired":
        lambda f: f.use(crl=[f.root.revoke(), f.branch.revoke(period=PAST)]),
    "'/CN=ca' has no revocation list": lambda f: f.use(crl=[f.branch.revoke()]),
    "'/CN=branch' has no revocation list":
        lambda f: f.use(ca=[f.root.cert, f.branch.cert], crl=[f.root.revoke()]),
    "'/CN=ca' did not sign": lambda f: f.use(crl=[f.namesake().revoke()]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_refused_by_a_check_and_a_reload_and_a_start_warns(files, start_daemon, words):
    daemon, own = start_daemon(files.config), files.client_of(files.root)
    result = daemon.reload(FAULTS[words](files))
    assert result.outcome == Outcome.BAD_FILE and words in result.text
    files.cacctl(own, status=0)
    assert words in run(*daemon.command, "--check", status=2).stderr
    assert daemon.crash().admit("x", "unit", "a").ok
    assert re.search(f"warning: server.tls: .*{words}.*shut out", daemon.log)


def test_what_is_expired_but_not_needed_is_no_fault(files, start_daemon):
    root, branch, retired = files.root, files.branch, Authority(files.folder, "retired")
    daemon = start_daemon(files.config)
    old, renewed = root.adopt(branch, PAST).cert, root.adopt(branch).cert
    files.serve_as(branch.issue("server"), renewed, root.adopt(retired, PAST).cert)
    files.use(ca=[root.adopt(retired, PAST).cert, old, renewed, root.cert],
              crl=[files.join(root.revoke(period=PAST)), root.revoke(), branch.revoke(),
                   retired.revoke(period=PAST)])
    assert daemon.reload(files.config).outcome == Outcome.APPLIED
    assert re.findall("admits no client of '(.*?)'", daemon.log) == ["/CN=retired"]
    files.cacctl(files.client_of(branch), status=0)
    assert "expired" in files.cacctl(files.client_of(retired), status=3).stderr


def test_expiry_times_are_metrics(files, start_daemon):
    now = int(time.time())
    first, second, third, late = ((now - 60, now + hours * 3600) for hours in (1, 2, 3, 9))
    root, branch, other = files.root, files.branch, Authority(files.folder, "other")
    files.serve_as(branch.issue("own", period=late), root.adopt(branch, first).cert)
    files.use(ca=[root.cert, root.adopt(other, first).cert, root.adopt(other, second).cert],
              crl=[root.revoke(period=late), other.revoke(period=third)])
    assert Page(watched(start_daemon, TEN_SLOTS, {"tls": files.tls})).all(
        "tls_expiry_time_seconds") == {("certificate",): first[1], ("ca",): second[1],
                                       ("crl",): third[1]}


def test_a_stale_list_is_not_blamed_on_the_client(files, start_daemon):
    daemon = start_daemon(files.use(crl=[files.root.revoke(period=PAST)]))
    own = files.client_of(files.root)
    words = "no valid revocation list of '/CN=ca': CRL has expired"
    result = files.cacctl(own)
    assert result.returncode != 0 and words in result.stderr
    with pytest.raises(cac.Denied, match=words):
        files.python(own)
    with Client(connect(files.port, own)) as client:
        answer = b"".join(iter(lambda: client.socket.recv(4096), b""))
    assert words.encode() in answer
    wait_until(lambda: re.search(f"refused a TLS client at 127.0.0.1.*{words}", daemon.log))


def test_a_denial_after_a_reload_gives_its_reason(files, start_daemon):
    daemon, own = start_daemon(files.config), files.client_of(files.root)
    with Client(connect(files.port, own)) as client:
        assert client.admit("x", "unit", "a").ok
        for config, words in [(files.use(crl=[files.root.revoke(own)]), "certificate revoked"),
                              (files.use(ca=[files.branch.cert], crl=[files.branch.revoke()]),
                               "is not trusted"), (TEN_SLOTS, "no longer has server.tls")]:
            assert daemon.reload(config).outcome == Outcome.APPLIED
            reply = client.renew("x")
            assert reply.status == Status.DENIED and words in reply.message
            assert reply.message in daemon.log


@pytest.mark.parametrize("expiring", ["own", "sent authority", "trusted authority"])
def test_a_client_is_denied_once_its_chain_expires(files, start_daemon, expiring):
    daemon, root, branch = start_daemon(files.config), files.root, files.branch
    own = files.client_of(branch)
    period = (time.time() - 60, end := int(time.time()) + 4)
    if expiring == "own":
        own = files.client_of(root, period=period)
    elif expiring == "sent authority":
        own = own._replace(cert=files.join(own.cert, root.adopt(branch, period).cert))
    else:
        daemon.reload(files.use(ca=[root.adopt(branch, period).cert]))
    with Client(connect(files.port, own)) as client:
        assert client.admit("x", "unit", "a").ok or time.time() >= end
        time.sleep(max(0, end + 0.05 - time.time()))
        wait_until(lambda: client.renew("x").status == Status.DENIED)
        who = "its certificate" if expiring == "own" else "its authority '/CN=branch'"
        assert f"{who} is not trusted: certificate has expired" in client.renew("x").message
    files.cacctl(own, status=3)


@pytest.mark.parametrize("lists", ["none", "its own", "the root's too"])
def test_an_intermediate_alone_admits_its_own_clients_only(files, start_daemon, lists):
    root, branch, sibling = files.root, files.branch, Authority(files.folder, "sibling")
    signed, revoked = root.adopt(branch).cert, files.client_of(branch)
    files.use(ca=[signed])
    if lists != "none":
        files.use(crl=[branch.revoke(revoked),
                       *([] if lists == "its own" else [root.revoke(), sibling.revoke()])])
    daemon = start_daemon(files.config)
    assert "warning" not in daemon.log
    for chain in [], [signed], [signed, root.cert]:
        files.cacctl(files.client_of(branch, *chain), status=0)
    for stranger in (files.client_of(sibling, root.adopt(sibling).cert, root.cert, signed),
                     files.client_of(root, root.cert)):
        files.cacctl(stranger, status=3)
    files.cacctl(revoked, status=0 if lists == "none" else 3)


def test_a_root_still_revokes_an_intermediate_that_is_beside_it(files, start_daemon):
    signed = files.root.adopt(files.branch)
    start_daemon(files.use(ca=[signed.cert, files.root.cert],
                           crl=[files.root.revoke(signed), files.branch.revoke()]))
    assert "revoked" in files.cacctl(files.client_of(files.branch), status=3).stderr


def test_a_client_may_trust_an_intermediate_alone(files, start_daemon):
    signed = files.root.adopt(files.branch).cert
    start_daemon(files.serve_as(files.branch.issue("server"), signed))
    own = files.client_of(files.root)._replace(ca=signed)
    assert files.cacctl(own, status=0).stdout and files.python(own)
    own = own._replace(ca=files.root.adopt(Authority(files.folder, "sibling")).cert)
    files.cacctl(own, status=3)
    with pytest.raises(cac.Unreachable):
        files.python(own)


def test_the_manuals_certificates_pass_strict_verification(folder, start_daemon):
    manual = (SOURCE / "docs/guides/remote.md").read_text()
    commands = re.search(r"## Making certificates\s+```sh\n(.*?)```", manual, re.S)[1]
    run("sh", "-ec", commands, cwd=folder, status=0)
    run("openssl", "verify", "-x509_strict", "-CAfile", "ca.pem", "server.pem", "sbc-1.pem",
        cwd=folder, status=0)
    port = free_port()
    daemon = start_daemon(with_server(TEN_SLOTS, tls={
        "listen": f"127.0.0.1:{port}", "certificate": f"{folder}/server.pem",
        "key": f"{folder}/server.key", "ca": f"{folder}/ca.pem"}))
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    context.load_cert_chain(folder / "sbc-1.pem", folder / "sbc-1.key")
    with Client(context.wrap_socket(socket.create_connection(("127.0.0.1", port)),
                                    server_hostname="cacd.example.net")) as client:
        assert client.admit("x", "unit", "a").ok and "warning" not in daemon.log
