"""Each package, installed outside the checkout, runs the README's example."""

import os
import re
from pathlib import Path

from machine import DEB, HOME, PACKAGE, TARBALL, VERSION, install
from private_server import ROOT, output_of


def check_installation(cluster, command):
    example = re.search(r"^```sql\n(.*?)-- gives (.*?)\n", (ROOT / "README.md").read_text(), re.M | re.S)
    *statements, query, _ = example[1].split(";")
    rollup = next(statement for statement in statements if "hll_create_synopsis" in statement)
    with cluster.connect() as admin:
        admin.execute("CREATE ROLE analyst LOGIN")
        admin.execute("CREATE DATABASE reports OWNER analyst")
    with cluster.connect("reports", "analyst") as db:
        for statement in statements:
            if statement == rollup:
                assert "HllBatch" in db.plan(rollup.split("$$")[1])
            db.execute(statement)
        assert "; ".join(" | ".join(map(str, row)) for row in db.rows(query)) == example[2]
    # A new connection hasn't loaded the library yet.
    with cluster.connect("reports") as db:
        assert "HllBatch" in db.plan(rollup.split(" AS", 1)[1])
        assert db.value("SELECT hll_estimate(hll_bulk_build_gpu(ARRAY[1, 2, 2]))") == 2
    assert output_of(command, "--version") == f"hll {VERSION}"


def test_lintian_finds_no_error():
    output_of("lintian", "--allow-root", "--fail-on", "error", DEB)


def test_the_deb(cluster):
    install(DEB)
    check_installation(cluster, "/usr/bin/hll")
    assert Path(f"/usr/share/postgresql/{HOME.name}/hll_ext/man/man1/hll.1.gz").exists()
    assert "hll.1.gz" in output_of("update-alternatives", "--query", "hll")
    # Slim images tell dpkg to leave documents out.
    changed = output_of("dpkg", "--verify", PACKAGE).splitlines()
    assert [line for line in changed if "/usr/share/doc/" not in line] == []


def test_the_tarball(cluster, tmp_path):
    output_of("tar", "-C", tmp_path, "--strip-components=1", "-xf", TARBALL)
    prefix = tmp_path / "local"
    environment = os.environ | {"PG_CONFIG": str(HOME / "bin/pg_config"), "BINDIR": str(prefix / "bin")}
    try:
        output_of(tmp_path / "install.sh", env=environment)
        check_installation(cluster, prefix / "bin/hll")
    finally:
        output_of(tmp_path / "install.sh", "--uninstall", env=environment)
    assert [path for path in prefix.rglob("*") if not path.is_dir()] == []
