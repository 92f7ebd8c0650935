"""The FROM and WHERE of a random query: a large source, and what is joined to it."""

from scan_tables import EVERY_COLUMN

# In a condition, @ is a table that is already there and # the one that is joined to it.
UNIQUE = ["@.id = #.id", "@.big = #.id", "#.id = @.small", "@.g = #.id", "@.id / 2 = #.id"]
SELECTIVE = ["@.ts = #.ts", "@.local = #.local", "@.big = #.big", "@.id = #.big", "@.moment = #.moment"]
BYTEWISE = ["@.g = #.g", "@.g = #.g", "@.small = #.small", "@.g = #.small", "@.small = #.big", "@.big = #.g",
            "@.word = #.word", "@.code = #.word", "@.key = #.key", "@.day = #.day", "@.clock = #.clock",
            "@.bytes = #.bytes", "@.id % 7 = #.g", "@.ts::date = #.day", "@.g = #.g % 3"]  # fmt: skip
# Many rows match each of these.
COARSE = ["@.code = #.code", "@.flag = #.flag", "@.feeling = #.feeling", "upper(@.code) = #.code"]
NOT_BYTEWISE = ["@.num = #.num", "@.price = #.num", "@.real = #.real", "@.single = #.real", "@.tags = #.tags",
                "@.padded = #.padded AND @.g = #.g", "@.doc = #.doc", "@.day = #.ts::date::timestamp",
                "@.g IS NOT DISTINCT FROM #.g", "@.g BETWEEN #.small AND #.small + 1::int8"]  # fmt: skip
INDEXED = {
    "t.id > {}": ["0", "300", "1100::int8"],
    "t.id = ANY ({})": ["ARRAY[-1, 5, 13, 26, 26, 700, 1200, NULL]"],
    "t.ts < {}": ["timestamptz '2006-10-28'", "date '2006-10-29'"],
    "t.g = {}": ["3", "0::int2"],
    "t.g IN (1, 2, 5) AND t.big > {}": ["100"],
    "t.code = {}": ["'FR'::text", "''::text"],
}
TABLES = ("plain", "parted", "parent", "nothing", "wide", "indexed")
OTHER_PLANS = ["(TABLE plain OFFSET 0)", "(SELECT * FROM indexed ORDER BY id DESC LIMIT 900)", "sampled()",
               "(WITH kept AS MATERIALIZED (TABLE sample) TABLE kept)"]  # fmt: skip


class Source:
    def __init__(self, make):
        self.make = make
        self.conditions = []
        self.settings = {"enable_seqscan": "on", "enable_indexscan": "on", "enable_bitmapscan": "on"}
        self.kind = make.weighted(
            {"plain": 9, "parted": 4, "parent": 1, "nothing": 0.3, "wide": 1.5, "indexed": 4, "union": 2,
             "other plan": 1}
        )  # fmt: skip
        self.text = f"{self.large()} t"
        self.joins = make.weighted({0: 12, 1: 6, 2: 2, 3: 0.7})
        for number in range(self.joins):
            self.join(f"j{number}", is_first=number == 0)
        if self.joins > 1:
            make.shapes.add("chain of joins")

    @property
    def has_system_columns(self):
        return self.kind in TABLES

    @property
    def has_one_order(self):
        """Whether every plan tests the same conditions on the same rows, once indexes are switched off."""
        return not self.joins and self.kind != "indexed"

    def large(self):
        make = self.make
        match self.kind:
            case "indexed":
                self.choose_index()
            case "wide" | "parted":
                make.shapes.add(self.kind)
            case "other plan":
                return make.shaped("other plan", make.pick(OTHER_PLANS))
            case "union":
                branches = [self.branch() for _ in range(make.pick([2, 2, 3]))]
                return make.shaped("UNION ALL", f"({' UNION ALL '.join(branches)})")
        return self.kind

    def branch(self):
        make = self.make
        table = make.pick(["plain", "indexed", "parent", "sample", "altered", "wide", "nothing", "guarded"])
        where = f" WHERE {make.condition(1)}" if make.chance(0.6) else ""
        return f"SELECT {EVERY_COLUMN} FROM {table} t{where}"

    def choose_index(self):
        make = self.make

        def indexed():
            form = make.pick(list(INDEXED))
            return form.format(f"coalesce({make.fixed(make.pick(INDEXED[form]))})")

        shape = make.weighted({"index scan": 3, "bitmap scan": 2, "lossy bitmap": 1.5})
        make.shapes.add(shape)
        self.settings["enable_seqscan"] = "off"
        self.settings["enable_bitmapscan" if shape == "index scan" else "enable_indexscan"] = "off"
        if shape == "lossy bitmap":
            self.conditions.append(f"t.day BETWEEN '2006-10-23' AND '2006-11-{make.pick(['02', '19'])}'")
        elif shape == "bitmap scan" and make.chance(0.4):
            self.conditions.append(f"({indexed()} {make.pick(['OR', 'AND'])} {indexed()})")
        else:
            self.conditions.append(indexed())

    def side_and_key(self, is_first):
        """Only the first join may multiply the rows by much."""
        make = self.make
        side = make.weighted(
            {"few": 9, "computed": 2, "guarded": 1, "firsts": 1, "nothing": 0.5, "sample": 4, "indexed": 1,
             "parted": 0.5}
        )  # fmt: skip
        if side in ("sample", "indexed", "parted"):
            return side, make.pick(UNIQUE + (SELECTIVE if side == "sample" and is_first else [])), True
        if is_first and make.chance(0.15):
            return side, make.pick(NOT_BYTEWISE), False
        key = make.pick(BYTEWISE + (COARSE if is_first else []))
        return side, key + (f" AND {make.pick(COARSE + BYTEWISE[:3])}" if make.chance(0.2) else ""), True

    def join(self, alias, is_first):
        make = self.make
        side, key, is_bytewise = self.side_and_key(is_first)
        earlier = "t" if make.chance(0.7) else make.pick(make.aliases)
        on = key.replace("@", earlier).replace("#", alias)
        kind = make.weighted(
            {"inner": 6, "left": 5, "right": 1.5, "full": 0.4 * is_bytewise, "semi": 2, "IN": 1, "anti": 2.5,
             "NOT IN": 1}
        )  # fmt: skip
        has_residual = make.chance(0.35) and "IN" not in kind
        if has_residual:
            with make.where(aliases=make.pick([[alias], [earlier], [earlier, alias]])):
                on += f" AND {make.condition(1)}"
        if "IN" in kind:
            ours, theirs = make.pick([("g", "g"), ("small", "big"), ("code", "code"), ("id", "id")])
            known = make.pick(["", f" WHERE {theirs} IS NOT NULL", " WHERE flag"])
            self.conditions.append(f"{earlier}.{ours} {kind} (SELECT {theirs} FROM {side}{known})")
            make.shapes.add("semi join" if kind == "IN" else "NOT IN")
            return
        make.shapes.add(f"{kind} join" if is_bytewise else "join on other keys")
        if is_bytewise and has_residual:
            make.shapes.add("join with a residual")
        if kind in ("semi", "anti"):
            self.conditions.append(
                f"{'NOT ' * (kind == 'anti')}EXISTS (SELECT FROM {side} {alias} WHERE {on})"
            )
            return
        if is_first and make.chance(0.25):
            self.text = f"{side} {alias} {kind.upper()} JOIN {self.text} ON {on}"
        else:
            self.text += f" {kind.upper()} JOIN {side} {alias} ON {on}"
        make.aliases = [*make.aliases, alias]
