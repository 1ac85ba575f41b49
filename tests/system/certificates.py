"""A certificate authority for tests, by the openssl command."""
import socket
import ssl
import time
from collections import namedtuple

from programs import run

Credentials = namedtuple("Credentials", "ca cert key")
NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
SIGNS = "keyUsage=critical,keyCertSign,cRLSign"
PAST, FUTURE = (1577836800, 1577923200), (4070908800, 4070995200)  # a day in 2020, and in 2099


def dated(flags, period):
    """Options of `openssl ca` for a period in Unix time. None: for the next two days."""
    period = period or (time.time() - 60, time.time() + 2 * 86400)
    return [word for flag, moment in zip(flags, period)
            for word in (flag, time.strftime("%Y%m%d%H%M%SZ", time.gmtime(moment)))]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Authority:
    def __init__(self, folder, name="ca"):
        self.folder = folder / name
        self.folder.mkdir()
        self.cert, self.key = self.folder / "ca.pem", self.folder / "ca.key"
        (self.folder / "index").touch()
        (self.folder / "ca.cnf").write_text(
            "[ca]\ndefault_ca=d\n[d]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\n"
            "certificate=ca.pem\nprivate_key=ca.key\ndefault_md=sha256\ndefault_crl_days=2\n"
            "policy=p\ncopy_extensions=copy\nunique_subject=no\n[p]\nCN=optional\nO=optional\n")
        self.openssl("req", "-x509", *NEW_KEY, "-subj", f"/CN={name}", "-keyout", self.key,
                     "-addext", SIGNS, "-out", self.cert)

    def openssl(self, *args):
        run("openssl", *args, cwd=self.folder, status=0)

    def issue(self, name, subject=None, period=None, extension="basicConstraints=CA:FALSE"):
        """Credentials that are also good for a server at localhost."""
        cert, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        self.openssl("req", *NEW_KEY, "-subj", subject or f"/CN={name}", "-keyout", key, "-out",
                     "request", "-addext", f"subjectAltName=DNS:{name},DNS:localhost,IP:127.0.0.1",
                     "-addext", extension)
        self.sign(cert, period)
        return Credentials(self.cert, cert, key)

    def sign(self, cert, period):
        self.openssl("ca", "-config", "ca.cnf", "-batch", "-notext", "-in", "request", "-out", cert,
                     *dated(["-startdate", "-enddate"], period))

    def adopt(self, other, period=None):
        """Makes another authority an intermediate one. Each call gives a new certificate."""
        cert = self.folder / f"intermediate{len(list(self.folder.iterdir()))}.pem"
        self.openssl("req", "-new", "-key", other.key, "-subj", f"/CN={other.folder.name}",
                     "-addext", "basicConstraints=critical,CA:TRUE", "-addext", SIGNS,
                     "-out", "request")
        self.sign(cert, period)
        return Credentials(self.cert, cert, other.key)

    def revoke(self, *revoked, period=None):
        """Returns the path of the list."""
        for credentials in revoked:
            self.openssl("ca", "-config", "ca.cnf", "-revoke", credentials.cert)
        self.openssl("ca", "-config", "ca.cnf", "-gencrl", "-out", "crl.pem",
                     *dated(["-crl_lastupdate", "-crl_nextupdate"], period))
        return self.folder / "crl.pem"

    def server_section(self, port, name="server"):
        """The value of server.tls."""
        own = self.issue(name)
        return {"listen": [f"127.0.0.1:{port}"], "certificate": str(own.cert), "key": str(own.key),
                "ca": str(self.cert)}


def connect(port, credentials):
    """A socket with TLS on it. The certificate may be None."""
    context = ssl.create_default_context(cafile=credentials.ca)
    if credentials.cert:
        context.load_cert_chain(credentials.cert, credentials.key)
    return context.wrap_socket(socket.create_connection(("127.0.0.1", port)),
                               server_hostname="localhost")
