"""Tables in many dialects, with titles, comments, damage and cells that look like headers, give the
true count or a refusal. With the flags that describe them, they give the true count."""

import gzip
import random
from dataclasses import dataclass

import pytest
from command_helpers import zstd
from helpers import run_hll

NAMES = ["user", "id", "day", "note", "Full name"]
CELLS = [
    None,
    "",
    "a",
    "b",
    "Zoë",
    "7",
    "2",
    "1.5",
    "x y",
    "a,b",
    "a;b",
    "a|b",
    "a\tb",
    '5" disk',
    '"q"',
    "c:\\d",
    "NA",
]
CELLS += ["two\nlines", "user", "User", "id", "day", "id,user", "new;user", "x\nid,user\n1,y"]
# A title's cells.
TITLES = [
    ["Report"],
    ["user"],
    ["User"],
    ["Grouped by", "user"],
    ["user", "all", "time"],
    ["Made", "2024-01-05"],
    [],
]


@dataclass
class Dialect:
    delimiter: str
    syntax: str
    null: str
    quotes_all: bool

    def flags(self):
        flags = {
            "copy": ["--format", "copy"],
            "backslash": ["--backslash-quotes"],
            "stray": ["--stray-quotes"],
        }
        return flags.get(self.syntax, []) + (["--null", self.null] if self.null == "NA" else [])

    def field(self, cell):
        if cell is None:
            return self.null
        if self.syntax == "copy":
            return cell.replace("\\", "\\\\").replace("\t", "\\t").replace("\n", "\\n")
        has_quote = cell.startswith('"') if self.syntax == "stray" else '"' in cell
        # One column has no delimiter to go by, so a comma is quoted whatever the dialect.
        if not (
            self.quotes_all or has_quote or cell in ("", self.null) or set(cell) & {self.delimiter, ",", "\n"}
        ):
            return cell
        if self.syntax == "backslash":
            return '"' + cell.replace("\\", "\\\\").replace('"', '\\"') + '"'
        return '"' + cell.replace('"', '""') + '"'

    def line(self, cells):
        return self.delimiter.join(map(self.field, cells))


@dataclass
class Table:
    data: bytes
    count: int
    # What no reader could find out, and then all that there is to say.
    needed_flags: list
    all_flags: list


def random_dialect(choose):
    syntax = choose.choice(["csv", "csv", "csv", "copy", "backslash", "stray"])
    if syntax == "copy":
        return Dialect("\t", syntax, "\\N", False)
    return Dialect(choose.choice(",,;|\t"), syntax, choose.choice(["", "", "", "NA"]), choose.random() < 0.2)


def random_table(choose):
    dialect = random_dialect(choose)
    names = ["user", *choose.sample(NAMES[1:], choose.choice([0, 1, 1, 2, 4]))]
    choose.shuffle(names)
    cells = choose.sample(CELLS, choose.choice([3, 8, len(CELLS)]))
    rows = [choose.choices(cells, k=len(names)) for _ in range(choose.choice([1, 2, 3, 5, 30]))]
    # In a row of its own, the header would be a join of two files.
    rows = [row for row in rows if len(row) == 1 or {str(cell).lower() for cell in row} != set(names)]
    needed, pins = dialect.flags(), ["--delimiter", dialect.delimiter]

    lines = [dialect.line(row) for row in rows]
    titles = choose.choices(TITLES, k=choose.choice([0, 0, 0, 1, 1, 2, 3]))
    if choose.random() < 0.3:
        titles = [title + [None] * (len(names) - len(title)) for title in titles]
    if len(names) > 1 and choose.random() < 0.25:
        damage = [dialect.line(["user"] * (len(names) + 1)), dialect.line(["a"] * (len(names) - 1)), "\0\0"]
        lines.insert(choose.randint(0, len(lines)), choose.choice(damage))
        pins.append("--skip-bad-lines")
    if len(names) > 1 and not titles and choose.random() < 0.15:
        lines.insert(choose.randint(0, len(lines)), dialect.line(names))
        pins += ["--repeated-headers", "skip"]
    if len(names) == 1:
        # A value may be the column's name.
        pins += ["--repeated-headers", "keep"]
    lines.insert(0, dialect.line(names))
    if choose.random() < 0.25:
        for comment in choose.choices(["# user", '# a 5" note', "# " + dialect.line(names)], k=2):
            lines.insert(choose.randint(0, len(lines)), comment)
        needed += ["--comment", "#"]

    above = [dialect.delimiter.join(cell or "" for cell in title) for title in titles]
    text = "".join(line + "\n" for line in above + lines)
    if "\n" not in "".join(lines):
        text = text.replace("\n", choose.choice(["\n", "\r\n", "\r"]))
    encoded = text.encode(choose.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return Table(
        data=choose.choice([bytes, bytes, gzip.compress, zstd])(encoded),
        count=len({row[names.index("user")] for row in rows} - {None}),
        needed_flags=needed,
        all_flags=[*needed, *pins, "--skip-lines", len(titles)],
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_true_count_or_a_refusal(seed):
    choose, answered = random.Random(seed), 0
    for _ in range(120):
        table = random_table(choose)
        pinned = run_hll("count", "-c", "user", *table.all_flags, stdin=table.data)
        assert pinned.stdout == b"%d\n" % table.count, (table, pinned.stderr)

        result = run_hll("count", "-c", "user", *table.needed_flags, stdin=table.data)
        answered += result.returncode == 0
        if result.returncode != 0:
            assert (result.returncode, result.stdout) == (1, b""), (table, result.stderr)
        else:
            assert result.stdout == pinned.stdout, (table, result)
    assert answered > 45
