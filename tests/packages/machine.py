"""The distribution's own PostgreSQL, and the packages that scripts/test-packages names."""

import os
import re
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from private_server import Session, output_of

DEB, RPM, TARBALL, SOURCE_ARCHIVE = (
    Path(os.environ[name]) for name in ("DEB", "RPM", "TARBALL", "SOURCE_ARCHIVE")
)
PACKAGE, VERSION, _ = DEB.name.split("_")
MAJOR = PACKAGE.split("-")[1]
HOME = Path(f"/usr/lib/postgresql/{MAJOR}")
SHARE = Path(f"/usr/share/postgresql/{MAJOR}")


def installed_files():
    """Whatever of ours lies in the system's directories."""
    directories = (HOME / "lib", HOME / "bin", SHARE / "extension", "/usr/bin")
    names = re.compile(r"hll_ext.*|hll|hll-gpu")
    return [path for place in directories for path in Path(place).iterdir() if names.fullmatch(path.name)]


def install(deb):
    # apt could upgrade PostgreSQL on the way, and dpkg can't.
    output_of("dpkg", "--install", deb)


@dataclass
class Release:
    """An earlier release: its sources, and what scripts/test-packages built among them."""

    version: str
    home: Path

    def install(self):
        if debs := list(self.home.glob("dist/*.deb")):
            install(*debs)
            return
        # These are the files of its `make install`.
        for file in self.home.glob("staged/**/hll_ext*.*"):
            shutil.copy(file, HOME / "lib" if file.suffix == ".so" else SHARE / "extension")


FIRST_RELEASE = Release("0.1.0", Path(os.environ["FIRST_RELEASE"]))
LAST_RELEASE = Release("0.2.0", Path(os.environ["LAST_RELEASE"]))


def as_postgres(*command, cwd="/"):
    return output_of("runuser", "-u", "postgres", "--", *command, cwd=cwd)


@contextmanager
def server_directory():
    directory = Path(tempfile.mkdtemp(prefix="hll_ext-packages.", dir="/tmp"))
    shutil.chown(directory, "postgres")
    try:
        yield directory
    finally:
        # pg_dropcluster may have removed it.
        shutil.rmtree(directory, ignore_errors=True)


@dataclass
class Cluster:
    """A cluster of pg_createcluster. It listens only on a socket in its own directory."""

    directory: Path
    name = f"hll_ext_{os.getpid()}"
    initdb_options = ("--auth=trust", "--data-checksums", "--no-sync", "--locale=C", "--encoding=UTF8")

    def connect(self, database="postgres", user="postgres"):
        port = output_of("pg_conftool", "--short", MAJOR, self.name, "show", "port")
        address = {"host": str(self.directory), "port": port, "dbname": database, "user": user}
        return Session.connect(**address, autocommit=True, prepare_threshold=None)

    def control(self, action):
        output_of("pg_ctlcluster", MAJOR, self.name, action)

    @classmethod
    @contextmanager
    def running(cls):
        with server_directory() as directory:
            output_of(
                *("pg_createcluster", MAJOR, cls.name, "--start-conf=manual"),
                *(f"--datadir={directory}/data", f"--socketdir={directory}", f"--logfile={directory}/log"),
                *("--locale=C", "--pgoption=listen_addresses=", "--pgoption=fsync=off"),
                *("--", *cls.initdb_options),
            )
            try:
                cluster = cls(directory)
                cluster.control("start")
                yield cluster
                assert "terminated by signal" not in (directory / "log").read_text()
            finally:
                output_of("pg_dropcluster", "--stop", MAJOR, cls.name)
