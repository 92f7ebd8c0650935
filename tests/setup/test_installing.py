"""The scripts that change a machine, run against stand-ins for apt and for PostgreSQL."""

import os
import subprocess

import pytest
from private_server import ROOT


@pytest.fixture
def run(tmp_path):
    """Runs a shell command in a directory that holds the stand-ins. apt's plan is $PLAN."""
    stand_ins = {
        "sudo": 'exec "$@"',
        "dpkg-query": '[ "$4" = postgresql-15 ] && printf 15.1-1',
        "apt-get": 'case "$*" in *--simulate) echo "$PLAN" ;; install*) echo "$*" >installed ;; esac',
        "pg_config": """case $1 in --version) echo PostgreSQL 15.1 ;; --pkglibdir) echo "$PWD/pg/lib" ;;
                        --sharedir) echo "$PWD/pg" ;; esac""",
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "HLL_EXT_CACHE": str(tmp_path / "cache"),
        "BINDIR": str(tmp_path / "pg/bin"),
        "SCRIPTS": str(ROOT / "scripts"),
    }
    return lambda command, **more: subprocess.run(
        ["bash", "-c", command], cwd=tmp_path, env=environment | more, capture_output=True, text=True
    )


HEADERS = 'source "$SCRIPTS/lib.sh"; need_server_headers 15'


def test_headers_are_those_of_the_installed_release(run, tmp_path):
    assert run(HEADERS, PLAN="Inst postgresql-server-dev-15 (15.1-1 Debian [amd64])").returncode == 0
    assert "postgresql-server-dev-15=15.1-1" in (tmp_path / "installed").read_text()


@pytest.mark.parametrize("plan", ["Inst postgresql-15 [15.1-1] (15.2-1 Debian [amd64])", "Remv other [1]"])
def test_the_users_server_is_never_upgraded(run, tmp_path, plan):
    result = run(HEADERS, PLAN=plan)
    assert result.returncode == 1 and plan in result.stderr
    assert not (tmp_path / "installed").exists()


@pytest.mark.parametrize(
    ("removal", "left"), [("sh t/install.sh --uninstall", []), ('"$SCRIPTS/uninstall"', ["hll"])]
)
def test_a_tarball_installs_only_when_asked_and_can_be_removed(run, tmp_path, removal, left):
    def files():
        return sorted(path.name for path in (tmp_path / "pg").rglob("*") if path.is_file())

    run("""mkdir -p t/{bin,lib,extension} pg/{lib,extension}
           touch t/bin/hll t/lib/{hll_ext.so,hll-gpu} t/extension/hll_ext{.control,--1.sql} pg/lib/hll.so
           sed s/@MAJOR@/15/g "$SCRIPTS/packaging/install.sh" >t/install.sh""")
    assert [run(f"sh t/install.sh {flag}").returncode for flag in ("--help", "--what")] == [0, 2]
    assert files() == ["hll.so"]
    assert run("sh t/install.sh").returncode == 0 and len(files()) == 7
    assert run(removal).returncode == 0
    assert files() == [*left, "hll.so"]
