"""The SQL in the manual runs, and gives what its `-- gives` comments say."""

import re

import pytest
from private_server import ROOT

ALL_PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in ALL_PAGES if "```sql" in page.read_text()]


def shown(cell):
    return "NULL" if cell is None else "ft"[cell] if isinstance(cell, bool) else str(cell)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_sql(new_database, page):
    script = "".join(re.findall(r"^```sql\n(.*?)^```", page.read_text(), re.M | re.S))
    db = new_database("TEMPLATE template0" if "CREATE EXTENSION hll_ext" in script else "")
    has_peer = db.rows("SELECT FROM pg_available_extensions WHERE name = 'hll'")
    if re.search(r"CREATE EXTENSION hll\b", script) and not has_peer:
        pytest.skip("this installation has no postgresql-hll")
    *answered, rest = re.split(r"-- gives (.*)", script)
    assert answered
    for statements, expected in zip(answered[::2], answered[1::2], strict=True):
        cursor = db.execute(statements)
        while cursor.nextset():
            pass
        rows = (" | ".join(map(shown, row)) for row in cursor)
        assert ("; ".join(rows) or "no rows") == expected
    db.execute(rest)


def test_the_reference_covers_every_public_function():
    reference = (ROOT / "docs/reference.md").read_text()
    objects = (ROOT / "tests/fixtures/public_objects.txt").read_text().splitlines()
    functions = {line.split("(")[0] for line in objects if " -> " in line}
    assert [name for name in functions if f"`{name}(" not in reference] == []


def test_the_reference_covers_every_setting(db):
    db.execute("SELECT hll_empty_synopsis()")
    reference = (ROOT / "docs/reference.md").read_text()
    settings = db.rows("SELECT name FROM pg_settings WHERE starts_with(name, 'hll_ext.')")
    assert settings and [name for (name,) in settings if f"`{name}`" not in reference] == []


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


def test_the_methods_figures_are_the_studys():
    page = (ROOT / "docs/accuracy.md").read_text()
    rows = [line.split("\t") for line in (ROOT / "docs/data/methods.tsv").read_text().splitlines()]
    measured = [(method, bias, error) for precision, _, method, bias, error, _ in rows if precision == "12"]
    assert measured and re.findall(r"^\| `(\w+)` \| (.*?) \| (.*?) \|", page, re.M) == measured
