"""How the scripts get their packages, with stand-ins for apt-get, sudo and the package list."""
import os
import shutil
from pathlib import Path

import pytest

from programs import SOURCE, run

RELEASE = Path("/etc/os-release")
IS_DEBIAN = RELEASE.exists() and "ID=debian" in RELEASE.read_text().splitlines()


@pytest.fixture
def require(folder):
    """require(groups, apt) runs require_packages, where apt-get is the shell command `apt`."""
    tools = folder / "tools"
    tools.mkdir()
    shutil.copy(SOURCE / "tools/common.sh", tools)
    (tools / "packages.txt").write_text(
        "# comment\n\nbuild bash command bash\ncheck absent-dev command absent-tool\n")

    def call(groups, apt):
        for name, text in ("sudo", '"$@"'), ("apt-get", f'echo "$*" >>calls; {apt}'):
            (tools / name).write_text(f"#!/bin/sh\n{text}\n")
            (tools / name).chmod(0o755)
        return run("bash", "-euc", f". ./common.sh; require_packages {groups}", cwd=tools,
                   env={"PATH": f"{tools}:{os.environ['PATH']}"})
    return call


def test_nothing_is_installed_when_all_is_present(require, folder):
    assert require("build", apt="true").returncode == 0
    assert not (folder / "tools/calls").exists()


@pytest.mark.skipif(not IS_DEBIAN, reason="only Debian installs")
def test_only_what_is_missing_is_installed(require, folder):
    assert require("build check", apt="cp sudo absent-tool").returncode == 0
    assert (folder / "tools/calls").read_text().endswith("--no-install-recommends absent-dev\n")


def test_what_cannot_be_installed_is_named(require):
    result = require("build check", apt="false")
    assert result.returncode == 1 and result.stderr.endswith(": absent-dev\n")
