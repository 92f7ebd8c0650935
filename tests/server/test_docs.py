"""The SQL in the manual runs, and gives what its `-- gives` comments say."""

import re

import pytest
from private_server import ROOT

PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```sql" in page.read_text()
]


def shown(cell):
    return "NULL" if cell is None else "ft"[cell] if isinstance(cell, bool) else str(cell)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_sql(new_database, page):
    script = "".join(re.findall(r"^```sql\n(.*?)^```", page.read_text(), re.M | re.S))
    db = new_database("TEMPLATE template0" if "CREATE EXTENSION hll_ext" in script else "")
    *answered, rest = re.split(r"-- gives (.*)", script)
    assert answered
    for statements, expected in zip(answered[::2], answered[1::2], strict=True):
        cursor = db.execute(statements)
        while cursor.nextset():
            pass
        rows = (" | ".join(map(shown, row)) for row in cursor)
        assert "; ".join(rows) == expected
    db.execute(rest)


def test_the_reference_covers_every_public_function():
    reference = (ROOT / "docs/reference.md").read_text()
    names = {
        line.split("(")[0] for line in (ROOT / "tests/fixtures/public_objects.txt").read_text().splitlines()
    }
    assert [name for name in names if f"`{name}(" not in reference] == []
