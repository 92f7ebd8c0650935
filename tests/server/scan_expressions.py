"""Random expressions over the tables of scan_tables.py. None raises an error, unless it is asked to."""

from contextlib import contextmanager

ZONES = ["UTC", "America/St_Johns", "Europe/London", "America/New_York", "Australia/Lord_Howe",
         "Pacific/Apia", "Asia/Kathmandu", "America/Sao_Paulo", "<+0517>-5:17"]  # fmt: skip
INTEGERS = [0, 1, -1, 2, 3, -42, 700, 32767, 2**31, -(2**63), 2**63 - 1]
TIMES = ["2006-10-29", "2006-10-28 23:30", "2006-10-29 01:30", "2006-10-27 12:00", "2006-04-02 00:30",
         "2006-04-02 02:30", "2006-10-29 02:31", "2006-07-01", "2011-12-30 12:00", "infinity", "-infinity",
         "0044-03-15 BC"]  # fmt: skip
TEXTS = ["'FR'", "'é'", "''", "'w1'", "'w3abc'", "'w2abcdefg'", "'w6abcdefghijklmnopqr'", "'old'",
         "repeat('z', 3000)", "repeat('y', 130)"]  # fmt: skip
LITERALS = {
    "integer": [f"({number})::int{size}" for number in INTEGERS for size in (2, 4, 8)
                if -(256**size) <= 2 * number < 256**size],
    "time": [f"'{time}'::{kind}" for time in TIMES for kind in ("date", "timestamp", "timestamptz")],
    "text": [f"{text}::text" for text in TEXTS],
    "float": [f"'{number}'::float{size}" for number in (0, "-0", 0.5, 1.25, -1, "NaN") for size in (4, 8)],
    "uuid": [f"md5('{number}')::uuid" for number in (1, 2, 3, 99)],
    "clock": ["'13:00'::time", "'00:00'::time", "'24:00'::time"],
    "boolean": ["true", "false"],
    "numeric": ["1.0", "2.000", "3.125"],
    "padded": ["'a'::char(2)", "'b  '::bpchar"],
}  # fmt: skip
WEIGHTS = [9, 7, 4, 2, 0.5, 0.5, 1, 1, 0.5]
# @ stands for a table's alias.
COLUMNS = {
    "integer": ["@.small", "@.big", "@.g", "@.g", "@.id", "@.late", "@.latest"],
    "time": ["@.ts", "@.local", "@.day", "@.ts", "@.local", "@.moment"],
    "text": ["@.word", "@.code", "@.code", "@.later"],
    "float": ["@.real", "@.real", "@.single"],
    "uuid": ["@.key"],
    "clock": ["@.clock"],
    "boolean": ["@.flag"],
    "numeric": ["@.num", "@.price"],
    "padded": ["@.padded"],
}
CALLS = {
    "integer": ["length(@.word)", "@.g::oid::int", "(@.id & 7)", "@.flag::int"],
    "text": ["upper(@.code)", '(@.word COLLATE "C")', "(@.word || @.id % 2)", "(@.doc ->> 'a')"],
    "uuid": ["steady(@.key)"],
    "clock": ["@.ts::time"],
    "padded": ["@.code::char(2)"],
}
CONDITIONS = ["@.flag", "NOT @.flag", "@.flag IS NOT TRUE", "@.word LIKE 'w%'", "@.doc ? 'a'",
              "@.ts < now() - interval '7 days'", "@.day <= current_date", "(@.g, @.code) IS NOT NULL",
              "@.feeling > 'sad'"]  # fmt: skip
UNITS = ["minute", "hour", "hour", "day", "day", "week", "MONTH", "quarter", "year"]
# These are NULL for an infinite time, where the others are infinite and so no integer.
CYCLIC_FIELDS = ["minute", "hour", "hour", "day", "dow", "isodow", "doy", "week", "month", "quarter"]
FIELDS = [*CYCLIC_FIELDS, "year", "isoyear", "epoch", "second"]
OVERFLOW, DIVISION = "overflow", "division by zero"


class Expressions:
    def __init__(self, random, version):
        self.random, self.version = random, version
        self.pick = random.choice
        self.aliases = ["t"]
        self.parameters = []
        self.shapes = set()
        # The one error that arithmetic may raise, if any.
        self.risk = None
        self.has_only_literals = False

    def chance(self, share):
        return self.random.random() < share

    def weighted(self, weights):
        return self.random.choices(list(weights), list(weights.values()))[0]

    @contextmanager
    def where(self, **state):
        """Changes some attributes for the expressions made in the block."""
        before = {name: getattr(self, name) for name in state}
        vars(self).update(state)
        yield
        vars(self).update(before)

    def shaped(self, shape, text):
        self.shapes.add(shape)
        return text

    def of_a_table(self, *templates):
        return self.pick(templates).replace("@", self.pick(self.aliases))

    def fixed(self, literal):
        """The literal as it is, or as something that is known only when the query runs."""
        form = self.weighted({"{}": 14, "$": 4, "(SELECT {})": 2, "steady({})": 1, "nullif({0}, {0})": 0.3})
        if self.has_only_literals:
            return literal
        if form != "$":
            return form.format(literal)
        self.parameters.append(literal)
        return f"${len(self.parameters)}"

    def family(self):
        return self.random.choices(list(LITERALS), WEIGHTS)[0]

    def literal(self, family):
        return self.fixed(self.pick(LITERALS[family]))

    def operand(self, family, depth):
        return self.literal(family) if self.chance(0.35) else self.value(family, depth)

    def value(self, family, depth=2):
        """An expression that names a column."""
        if depth == 0 or self.chance(0.2 if self.risk else 0.5):
            return self.of_a_table(*COLUMNS[family])
        if self.chance(0.3):
            return self.branch(family, depth - 1)
        if family in CALLS and (family != "integer" or self.chance(0.1)):
            return self.of_a_table(*CALLS[family])
        match family:
            case "integer":
                return self.integer(depth - 1)
            case "float":
                return self.float(depth - 1)
            case "time":
                return self.time()
            case "boolean":
                return f"({self.condition(depth - 1)})"
        return self.field(FIELDS)

    def branch(self, family, depth):
        first = self.value(family, depth)
        match self.weighted({"CASE": 4, "CASE of": 1, "COALESCE": 2, "NULLIF": 2, "greatest": 0.3}):
            case "CASE":
                more = f" WHEN {self.condition(0)} THEN {self.operand(family, 0)}" if self.chance(0.3) else ""
                rest = f" ELSE {self.operand(family, depth)}" if self.chance(0.7) else ""
                return self.shaped("CASE", f"CASE WHEN {self.condition(depth)} THEN {first}{more}{rest} END")
            case "CASE of":
                tested = self.pick(["integer", "text"])
                arms = f"WHEN {self.literal(tested)} THEN {first} WHEN {self.operand(tested, 0)} THEN NULL"
                rest = self.operand(family, depth)
                return self.shaped("CASE", f"CASE {self.value(tested, 0)} {arms} ELSE {rest} END")
            case "COALESCE":
                return self.shaped("COALESCE", f"coalesce({first}, {self.operand(family, depth)})")
            case "NULLIF":
                return self.shaped("NULLIF", f"nullif({first}, {self.operand(family, depth)})")
        return f"greatest({first}, {self.operand(family, depth)})"

    def integer(self, depth):
        if not self.risk and self.chance(0.15):
            return f"{self.field(CYCLIC_FIELDS)}::int"
        forms = {
            None: ["(A % 97 + B % 5)", "(A % 97 - B % 5)", "(A % 97 * (B % 5))", "(A / 3)", "(A % -1)",
                   "(A % 999 / nullif(B, 0))", "(A % 5)", "(-(A % 99))", "A::int8", "(A % 999)::int2"],
            OVERFLOW: ["(A + B)", "(A - B)", "(A * B)", "(-A)", "abs(A)", "(A / nullif(B, 0))", "A::int2",
                       "A::int4", "(A / -1)"],
            DIVISION: ["(A % B)", "(B % 999 / A)"],
        }  # fmt: skip
        return self.calculated(forms, "integer", depth)

    def float(self, depth):
        # Each result is still a short binary fraction.
        safe = ["(A + B)", "(A - B)", "(A * B)", "(A / 2)", "(-A)", "A::float8", "(A + @.id % 9)"]
        forms = {None: safe, OVERFLOW: safe, DIVISION: safe}
        return self.calculated(forms, "float", depth)

    def calculated(self, forms, family, depth):
        form = self.of_a_table(*forms[self.risk]).replace("A", "{0}").replace("B", "{1}")
        second = self.operand(family, depth) if "{1}" in form else ""
        return self.shaped("arithmetic", form.format(f"({self.value(family, depth)})", f"({second})"))

    def time(self):
        column = self.of_a_table("@.ts", "@.ts", "@.local", "@.moment")
        zone, unit = self.pick([*ZONES, "EST", "MSK", "Asia/Kolkata"]), self.pick(UNITS)
        forms = {
            "date": 3,
            "trunc": 4,
            "zone": 3,
            "zoned trunc": 2,
            "bin": 2 * (self.version >= 14),
            "+": 0.5,
        }
        match self.weighted(forms):
            case "date":
                return f"{column}::date"
            case "trunc":
                column = column if self.chance(0.9) else self.of_a_table("@.day")
                return f"date_trunc('{unit}', {column}){self.pick(['', '', '::date'])}"
            case "zone":
                moved = f"({column} AT TIME ZONE {self.fixed(f'{zone!r}::text')})"
                forms = [moved, f"{moved}::date", f"date_trunc('{unit}', {moved})"]
                return self.shaped("AT TIME ZONE", self.pick(forms))
            case "zoned trunc":
                return self.shaped("date_trunc in a zone", f"date_trunc('{unit}', {column}, '{zone}')")
            case "bin":
                stride = self.pick(["15 min", "1 h", "899 s", "1 day", "7 days", "1 day 1 us"])
                origin = self.pick(["2001-01-01", "2006-10-28 00:07", "2030-01-01 00:00:00.5"])
                return self.shaped("date_bin", f"date_bin('{stride}', {column}, '{origin}')")
        return f"({column} + interval '{self.pick(['1 day', '90 min', '-1 month'])}')"

    def field(self, fields):
        field = self.pick(fields)
        sources = ["@.ts", "@.ts", "@.local", f"(@.ts AT TIME ZONE '{self.pick(ZONES)}')"]
        source = self.of_a_table(*sources, *([] if field in ("hour", "minute", "second") else ["@.day"]))
        form = "extract({} FROM {})" if self.chance(0.8) else "date_part('{}', {})"
        return self.shaped("extract", form.format(field, source))

    def condition(self, depth=2):
        if depth and self.chance(0.25):
            parts = [self.condition(depth - 1) for _ in range(self.pick([2, 2, 3]))]
            match self.weighted({"OR": 6, "AND": 1, "NOT": 1, "test": 1}):
                case "OR":
                    return self.shaped("OR", f"({' OR '.join(parts)})")
                case "AND":
                    return f"({' AND '.join(parts)})"
                case "NOT":
                    return f"NOT ({' AND '.join(parts)})"
            test = self.pick(["NOT TRUE", "NOT FALSE", "NULL", "FALSE"])
            return f"({parts[0]} {self.pick(['OR', 'AND'])} {parts[1]}) IS {test}"
        return self.comparison(max(0, depth - 1))

    def comparison(self, depth):
        family = self.family()
        value = self.value(family, depth)
        operator = self.pick(["=", "<>", "<>", "<>", "<", "<=", ">", ">="])
        forms = {"fixed": 10, "column": 2, "between": 1, "in": 3, "array": 1.5, "null": 2, "other": 3,
                 "distinct": 0.7, "subquery": 0 if self.has_only_literals else 1.5}  # fmt: skip
        match self.weighted(forms):
            case "fixed":
                sides = [value, self.literal(family)]
                return f" {operator} ".join(sides if self.chance(0.7) else reversed(sides))
            case "column":
                return f"{value} {operator} {self.value(family, 0)}"
            case "between":
                return f"{value} BETWEEN SYMMETRIC {self.literal(family)} AND {self.literal(family)}"
            case "in":
                items = [self.literal(family) for _ in range(self.pick([2, 3, 3, 12]))]
                return f"{value} {self.pick(['', 'NOT '])}IN ({', '.join(items)})"
            case "array":
                first = self.pick(LITERALS[family])
                array = self.pick([f"ARRAY[{first}]", f"(ARRAY[{first}])[2:]", f"ARRAY[{first}, NULL]"])
                return f"{value} {operator} {self.pick(['ANY', 'ALL'])} (coalesce({self.fixed(array)}))"
            case "null":
                return f"{value} IS {self.pick(['NOT ', 'NOT ', ''])}NULL"
            case "distinct":
                return f"({value} IS {self.pick(['NOT ', '', ''])}DISTINCT FROM {self.operand(family, 0)})"
            case "subquery":
                column = self.pick(COLUMNS[family]).replace("@", "one")
                row = f"FROM few one WHERE one.id = {self.pick([1, 5, 8, 10, 27, 27, 99])}"
                return self.shaped("subquery comparison", f"{value} {operator} (SELECT {column} {row})")
        return self.of_a_table(*CONDITIONS)
