"""The guards of tools/check refuse what they are there to refuse, and let the rest through."""
import shutil
import sys

import pytest

from programs import SOURCE, run

HEADER = """\
enum cac_status { CAC_OK = 0, CAC_REJECTED = 1 };
struct cac;
struct cac_request { int count; int lease; };
struct cac_class { long room; int frames; };
struct cac_link_state { struct cac_class *class; int used; int mean; };
"""
LIBRARY = """\
#include "cac.h"
struct cac { int fd; };
int cac_ping(struct cac *cac) { return cac->fd; }
int cac_admit(struct cac_request *request, int flags) { return 0; }
int cac_link(struct cac_link_state **link) { return 0; }
"""
needs_abidiff = pytest.mark.skipif(not shutil.which("abidiff"), reason="abidiff is not installed")


def abi(action, folder, edits=(), debug="-g"):
    """Runs tools/abi.py on a small library, after replacing some of its text."""
    for name, text in ("cac.h", HEADER), ("cac.c", LIBRARY):
        for old, new in edits:
            text = text.replace(old, new)
        (folder / name).write_text(text)
    run("cc", debug, "-shared", "-fPIC", "-o", "libcac.so", "cac.c", cwd=folder, status=0)
    return run(sys.executable, SOURCE / "tools/abi.py", action, "libcac.so", "cac.h", ".",
               cwd=folder)


ADDITIONS = [("int fd;", "long more; int fd;"), ("int frames;", "int frames; int in_padding;"),
             ("int mean;", "int mean; double more;"), ("= 1 }", "= 1, CAC_MORE = 2 }"),
             ("struct cac;", "struct cac;\nenum cac_new { CAC_NEW };"),
             ("int cac_link(", "int cac_more(void) { return 0; }\nint cac_link(")]


@needs_abidiff
def test_the_abi_may_grow_and_its_private_structs_may_change(folder):
    assert abi("describe", folder).returncode == 0
    result = abi("check", folder, ADDITIONS)
    assert result.returncode == 0, result


@needs_abidiff
@pytest.mark.parametrize("old, new, named", [
    ("int cac_ping", "static int cac_ping", "cac_ping"),
    ("int flags", "long flags", "cac_admit"),
    ("int lease;", "int lease; int more;", "cac_request"),
    ("int used;", "int first; int used;", "cac_link_state"),
    ("int used;", "float used;", "cac_link_state"),
    ("long room;", "int room;", "cac_class"),
    ("int count; int lease;", "int lease; int count;", "cac_request"),
    ("CAC_REJECTED = 1", "CAC_REJECTED = 3", "CAC_REJECTED"),
    ("CAC_OK = 0, ", "", "CAC_OK")])
def test_a_break_of_the_abi_is_named_even_among_additions(folder, old, new, named):
    assert abi("describe", folder).returncode == 0
    result = abi("check", folder, [*ADDITIONS, (old, new)])
    assert result.returncode == 1 and named in result.stdout and "breaks" in result.stderr, result


@needs_abidiff
def test_a_library_whose_types_cannot_be_seen_does_not_pass(folder):
    assert abi("describe", folder).returncode == 0
    result = abi("check", folder, debug="-g0")
    assert result.returncode == 1 and "build it with -g" in result.stderr


GOOD_TREE = {
    "lib/base/text.h": [], "proto/wire.h": [], "daemon/base/log.h": ["lib/base/text.h"],
    "daemon/ledger/ledger.h": ["daemon/base/log.h", "proto/wire.h"], "daemon/ledger/leases.h": [],
    "daemon/ledger/ledger.c": ["daemon/ledger/ledger.h", "daemon/ledger/leases.h"],
    "daemon/metrics/page.h": ["daemon/ledger/ledger.h"], "daemon/daemon.h": [],
    "lib/solve/solver.h": [], "lib/solve/fluid/modes.c": ["lib/solve/solver.h"],
    **{f"daemon/top{i}.c": ["daemon/daemon.h", "daemon/metrics/page.h"] for i in range(6)}}


def layers(folder, tree):
    for name, headers in tree.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("".join(f'#include "{header}"\n' for header in headers))
    return run(sys.executable, SOURCE / "tools/layers.py", folder)


def test_includes_that_point_one_way_pass(folder):
    result = layers(folder, GOOD_TREE)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("file, header, message", [
    ("daemon/base/log.c", "daemon/ledger/leases.h", "log.c:1: daemon/base/ may not include"),
    ("daemon/requests/admit.c", "daemon/metrics/page.h", "daemon/requests/ may not include"),
    ("daemon/net/client.c", "daemon/daemon.h", "daemon/net/ may not include daemon/daemon.h"),
    ("lib/base/text.c", "lib/solve/solver.h", "lib/base/ may not include"),
    ("lib/solve/fluid/slab.c", "daemon/base/log.h", "lib/solve/ may not include"),
    ("proto/wire.c", "lib/base/text.h", "proto/ may not include"),
    ("tools/cacctl/main.c", "daemon/daemon.h", "tools/cacctl/ may not include"),
    ("daemon/ledger/leases.c", "daemon/ledger/ledger.h", "leases -> daemon/ledger/ledger"),
    ("daemon/net/client.c", "daemon/net/../daemon.h", "not a path from the top"),
    ("daemon/ledger/leases.c", "leases.h", "not a path from the top"),
    ("daemon/events/ring.c", "daemon/base/log.h", "daemon/events/ has no row"),
    ("daemon/seventh.c", "daemon/daemon.h", "7 .c files")])
def test_a_bad_tree_fails_with_its_one_fault(folder, file, header, message):
    result = layers(folder, {**GOOD_TREE, file: [header]})
    assert result.returncode == 1 and message in result.stderr and result.stderr.count("\n") == 1


def test_a_tree_without_source_does_not_pass(folder):
    assert "no C source" in layers(folder, {}).stderr
