"""Each package, installed outside the checkout, runs the README's example."""

import os
import re
import shutil
import zipfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from machine import (
    DEB,
    HOME,
    MAJOR,
    PACKAGE,
    RPM,
    SHARE,
    SOURCE_ARCHIVE,
    TARBALL,
    VERSION,
    install,
    server_directory,
)
from private_server import ROOT, output_of, pg_config, private_server


def check_extension(cluster):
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
        assert "HllBatch" in db.plan(rollup.split("$$")[1])
        assert db.value("SELECT hll_estimate(hll_bulk_build_gpu(ARRAY[1, 2, 2]))") == 2


def check_command(command):
    assert output_of(command, "--version") == f"hll {VERSION}"
    assert output_of(command, "count", input="a\nb\na\n") == "2"


def test_lintian_finds_no_error():
    output_of("lintian", "--allow-root", "--fail-on", "error", DEB)


def test_the_deb(cluster):
    install(DEB)
    check_extension(cluster)
    check_command("/usr/bin/hll")
    assert (SHARE / "hll_ext/man/man1/hll.1.gz").exists()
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
        check_extension(cluster)
        check_command(prefix / "bin/hll")
    finally:
        output_of(tmp_path / "install.sh", "--uninstall", env=environment)
    assert [path for path in prefix.rglob("*") if not path.is_dir()] == []


@contextmanager
def server_with(programs, libraries, shared):
    """A server that runs from copies of these directories, laid out as the distribution's are."""
    with server_directory() as root:
        root.chmod(0o755)
        for source, place in [(programs, HOME / "bin"), (libraries, HOME / "lib"), (shared, SHARE)]:
            shutil.copytree(source, f"{root}{place}", symlinks=True)
        with mock.patch.dict(os.environ, PG_CONFIG=f"{root}{HOME}/bin/pg_config"), private_server() as server:
            yield server


def lend_programs(root, *programs):
    """Copies programs into a root directory, with the libraries that they need."""
    for file in {*programs, *re.findall(r"\s(/\S+) \(0x", output_of("ldd", *programs))}:
        Path(f"{root}{file}").parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, f"{root}{file}")


def test_what_the_rpm_requires(tmp_path):
    assert RPM.name == f"hll_ext_{MAJOR}-{VERSION}-1.{os.uname().machine}.rpm"
    required = output_of("rpm", "--dbpath", tmp_path, "--query", "--requires", "--package", RPM)
    assert f"postgresql{MAJOR}-server" in required.splitlines()
    assert "libc.so.6(GLIBC_" in required and "OpenCL" not in required


def test_the_rpm(tmp_path):
    """It goes into a root directory of its own, with just enough of a system to run its scripts."""
    rpm = ["rpm", "--root", tmp_path, "--dbpath", "/rpm"]
    home = tmp_path / f"usr/pgsql-{MAJOR}"
    for source, place in [(HOME / "lib", "lib"), (SHARE, "share")]:
        shutil.copytree(source, home / place, symlinks=True, ignore=shutil.ignore_patterns("hll*", "bitcode"))
    for directory in (home / "bin", "etc/alternatives", "var/log", "var/tmp", "usr/share/man/man1"):
        (tmp_path / directory).mkdir(parents=True)
    lend_programs(tmp_path, "/bin/sh", "/usr/bin/update-alternatives")

    def files():
        found = [path for path in (tmp_path / "usr").rglob("*") if path.is_symlink() or path.is_file()]
        return {str(path.relative_to(tmp_path)) for path in found}

    before = files()
    # The second time is as an upgrade is: the new package's scripts, and then the old one's.
    for action in ("--install", "--reinstall"):
        output_of(*rpm, action, "--nodeps", RPM)
        assert os.readlink(tmp_path / "etc/alternatives/hll") == f"/usr/pgsql-{MAJOR}/bin/hll"
    check_command(home / "bin/hll")
    output_of(*rpm, "--verify", "--nodeps", f"hll_ext_{MAJOR}")
    assert files() >= {
        f"usr/share/licenses/hll_ext_{MAJOR}/LICENSE",
        "usr/bin/hll",
        "usr/bin/hll-gpu",
        "usr/share/man/man1/hll.1.gz",
        "usr/share/zsh/site-functions/_hll",
    }
    with server_with(HOME / "bin", home / "lib", home / "share") as server:
        check_extension(server)
    output_of(*rpm, "--erase", f"hll_ext_{MAJOR}")
    assert files() == before


def test_the_source_archive_holds_the_checkouts_files():
    tracked = output_of("git", "-c", f"safe.directory={ROOT}", "-C", ROOT, "ls-files").splitlines()
    with zipfile.ZipFile(SOURCE_ARCHIVE) as archive:
        found = {name for name in archive.namelist() if not name.endswith("/")}
    assert found == {f"hll_ext-{VERSION}/{name}" for name in tracked}
    assert "META.json" in tracked


def test_pgxn_installs_the_source_archive():
    """The private PostgreSQL has no libdir, so pgxn installs through sudo, out of cargo's reach."""
    builder = os.environ["BUILDER"]
    libraries, shared = pg_config("pkglibdir"), pg_config("sharedir")
    with server_directory() as work:
        # These builds spare it compiling the dependencies again.
        output_of("cp", "-a", Path(os.environ["TARGET"], "release"), work)
        output_of("chown", "-R", builder, work)

        def pgxn(action):
            output_of(
                *("runuser", "-u", builder, "--", "env", f"PATH={os.environ['BUILDER_PATH']}"),
                *(f"HLL_EXT_CACHE={os.environ['BUILDER_CACHE']}", f"CARGO_TARGET_DIR={work}"),
                *("pgxn", action, "--pg_config", os.environ["PG_CONFIG"], "--sudo", "sudo", SOURCE_ARCHIVE),
            )

        pgxn("uninstall")
        assert [*libraries.glob("hll_ext*"), *shared.glob("extension/hll_ext*")] == []
        pgxn("install")
    with server_with(pg_config("bindir"), libraries, shared) as server:
        check_extension(server)
