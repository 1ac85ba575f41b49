"""The PEP 517 hooks by which pip builds the package `cac`, from the top of the checkout.

setuptools would have to be downloaded, and would write into build/, which is Automake's.
"""
from __future__ import annotations

import base64
import hashlib
import io
import re
import tarfile
import zipfile
from pathlib import Path

HERE = Path("proto/python")
VERSION = re.findall(r"AC_INIT\(\[cacd\], \[(.*?)\]", Path("configure.ac").read_text("utf-8"))[0]
NAME = f"cac-{VERSION}"
MODULES = [*sorted(HERE.glob("cac/*.py")), HERE / "cac/py.typed"]
TOP_FILES = [Path("pyproject.toml"), Path("configure.ac"), Path("LICENSE")]
METADATA = f"""\
Metadata-Version: 2.1
Name: cac
Version: {VERSION}
Summary: The client of cacd, the connection admission control daemon
License: BSD-2-Clause
Requires-Python: >=3.9
Classifier: Typing :: Typed
""".encode()
WHEEL = b"Wheel-Version: 1.0\nGenerator: cac_build\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def _write_wheel(folder: str, files: dict[str, bytes]) -> str:
    info = f"{NAME}.dist-info"
    files = {**files, f"{info}/METADATA": METADATA, f"{info}/WHEEL": WHEEL,
             f"{info}/LICENSE": Path("LICENSE").read_bytes()}
    record = ""
    for path, data in files.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
        record += f"{path},sha256={digest},{len(data)}\n"
    files[f"{info}/RECORD"] = f"{record}{info}/RECORD,,\n".encode()
    name = f"{NAME}-py3-none-any.whl"
    with zipfile.ZipFile(Path(folder, name), "w") as wheel:
        for path, data in files.items():
            member = zipfile.ZipInfo(path)
            member.external_attr = 0o100644 << 16
            wheel.writestr(member, data, zipfile.ZIP_DEFLATED)
    return name


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    return _write_wheel(wheel_directory, {f"cac/{p.name}": p.read_bytes() for p in MODULES})


def build_editable(wheel_directory: str, config_settings: object = None,
                   metadata_directory: object = None) -> str:
    return _write_wheel(wheel_directory, {"cac.pth": bytes(HERE.resolve()) + b"\n"})


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    name = f"{NAME}.tar.gz"
    with tarfile.open(Path(sdist_directory, name), "w:gz") as archive:
        for path in *TOP_FILES, HERE / "cac_build.py", *MODULES:
            archive.add(path, f"{NAME}/{path}")
        member = tarfile.TarInfo(f"{NAME}/PKG-INFO")
        member.size = len(METADATA)
        archive.addfile(member, io.BytesIO(METADATA))
    return name
