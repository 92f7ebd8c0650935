"""The throw-away server of scripts/server, for Python. PG_CONFIG names its installation."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg

ROOT = Path(__file__).resolve().parent.parent


def output_of(*command: str | Path, **options: Any) -> str:
    return str(
        subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout
    ).strip()


def pg_config(option: str) -> Path:
    return Path(output_of(os.environ["PG_CONFIG"], f"--{option}"))


class Session(psycopg.Connection[tuple[Any, ...]]):
    def rows(self, query: Any, *values: Any) -> list[tuple[Any, ...]]:
        return self.execute(query, values or None).fetchall()

    def row(self, query: Any, *values: Any) -> tuple[Any, ...]:
        (only,) = self.rows(query, *values)
        return only

    def value(self, query: Any, *values: Any) -> Any:
        (only,) = self.row(query, *values)
        return only

    def plan(self, query: str, options: str = "VERBOSE") -> str:
        return "\n".join(line for (line,) in self.rows(f"EXPLAIN ({options}) {query}"))


@dataclass
class Server:
    directory: Path

    def connect(self, database: str = "postgres", user: str = "postgres") -> Session:
        return Session.connect(
            host=str(self.directory),
            port=5432,
            dbname=database,
            user=user,
            client_encoding="UTF8",
            autocommit=True,
            prepare_threshold=None,
        )

    def run(self, program: str, *arguments: str | Path, **options: Any) -> str:
        """Runs one of PostgreSQL's client programs against this server."""
        environment = {"PGHOST": str(self.directory), "PGUSER": "postgres", "PGCLIENTENCODING": "UTF8"}
        return output_of(pg_config("bindir") / program, *arguments, env=environment, **options)

    @contextmanager
    def standby(self) -> Iterator["Server"]:
        """A hot standby that follows this server."""
        with _running("follow", self.directory) as standby:
            yield standby

    def upgraded(self) -> AbstractContextManager["Server"]:
        """What pg_upgrade makes of this server, which it stops."""
        return _running("upgrade", self.directory)

    def stop(self) -> None:
        if self.directory.exists():
            output_of(ROOT / "scripts/server", "stop", os.environ["PG_CONFIG"], self.directory)


def private_server(*settings: str) -> AbstractContextManager[Server]:
    return _running("start", *settings)


@contextmanager
def _running(action: str, *arguments: str | Path) -> Iterator[Server]:
    server = Server(Path(output_of(ROOT / "scripts/server", action, os.environ["PG_CONFIG"], *arguments)))
    try:
        yield server
    finally:
        server.stop()
