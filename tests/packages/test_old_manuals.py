"""The SQL of each earlier release's manual, with the upgrade coming before each of its steps in turn."""

import re

import psycopg
from machine import DEB, VERSION, install

CREATE = "CREATE EXTENSION hll_ext;"
# The answers that the changelog's breaks change: the bytes have a type now, and two types don't mix.
BREAKS = {
    ("format.md", "484c100003000c86830307850603580b059802392ff308"): (
        "484c100003000c96830307850603580b059802392ff308"
    ),
    ("format.md", "484c200845b73f2f020098028383b2089c9b2d0d0b"): "484c2108196b3f34020098028383b2089c9b2d0d0b",
    ("storage.md", "3080 | 1583 | 843"): "3080 | 1588 | 843",
    ("reference.md", "2"): "error 22023",
}


def pages(release):
    """Each page's steps: some statements, and what the last of them gives."""
    for page in [release.home / "README.md", *sorted(release.home.glob("docs/*.md"))]:
        script = "".join(re.findall(r"^```sql\n(.*?)^```", page.read_text(), re.M | re.S))
        steps = re.findall(r"(.*?)-- gives ([^\n]*)", script.replace(CREATE, ""), re.S)
        if steps:
            yield page.name, [(f"{CREATE} SELECT 'made'", "made"), *steps]


def answer(db, statements):
    """The last statement's rows, as the manuals show them."""
    try:
        cursor = db.execute(statements)
    except psycopg.Error as error:
        return f"error {error.sqlstate}"
    while cursor.nextset():
        pass
    words = {"None": "NULL", "True": "t", "False": "f"}
    return "; ".join(" | ".join(words.get(str(cell), str(cell)) for cell in row) for row in cursor)


def test_a_manuals_sql(cluster, release):
    release.install()
    with cluster.connect() as admin:
        # A database for each point of each page, and the steps that remain from there.
        remaining = {}
        for page, steps in pages(release):
            database = "template0"
            for number, (statements, expected) in enumerate(steps):
                template, database = database, f"point_{len(remaining)}"
                admin.execute(f"CREATE DATABASE {database} TEMPLATE {template}")
                with cluster.connect(database) as db:
                    assert answer(db, statements) == expected, statements
                remaining[database] = page, steps[number + 1 :]
        assert len({page for page, _ in remaining.values()}) >= 5

        install(DEB)
        for database, (page, steps) in remaining.items():
            for update in (False, True):
                admin.execute(f"CREATE DATABASE upgraded TEMPLATE {database}")
                with cluster.connect("upgraded") as db:
                    if update:
                        db.execute("ALTER EXTENSION hll_ext UPDATE")
                    version = db.value("SELECT extversion FROM pg_extension WHERE extname = 'hll_ext'")
                    assert version == (VERSION if update else release.version)
                    for statements, expected in steps:
                        assert answer(db, statements) == BREAKS.get((page, expected), expected), statements
                admin.execute("DROP DATABASE upgraded WITH (FORCE)")
