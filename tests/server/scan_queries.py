"""Random queries over the tables of scan_tables.py, for comparing the batched scan with the ordinary plan.

Every right plan gives a query the same outcome. It can raise one SQLSTATE at most, and only where all plans
evaluate the same rows. Its floats add up exactly, and values that are equal are shown in one form.
"""

import random

from scan_expressions import DIVISION, OVERFLOW, ZONES, Expressions
from scan_sources import Source

VALUES = ["@.big", "@.id", "@.word", "@.tags", "@.doc", "@.feeling", "@.bytes", "(@.g, @.code)", "7",
          "NULL::int", "@.word || @.code", "hll_hash(@.word, 3)", "hll_murmur3(@.big)",
          "hll_murmur3(@.word, 7)"]  # fmt: skip
SYSTEM_VALUES = ["t.ctid::text", "t.tableoid", "md5((t.*)::text)"]
KEYS = ["@.g", "@.g", "@.code", "@.flag", "@.small", "@.tags", "@.feeling", "@.doc", "@.bytes"]
SHOWN_AS = {"float": "{} + 0", "numeric": "{}::float8 + 0", "padded": "{}::text", "synopsis": "md5({})"}
FAULTY = [
    "hll_create_synopsis(1 / t.small)",
    "hll_create_synopsis(t.real * 1e308)",
    "hll_create_synopsis(1 / t.real)",
    "hll_create_synopsis(t.id, t.p)",
    "hll_create_synopsis(t.id, 99)",
    "hll_create_synopsis(t.id, nullif(t.g, t.g))",
    "hll_create_synopsis(t.id, 12 / steady(0))",
    "hll_create_synopsis(point(t.id, t.id))",
    "hll_create_synopsis(hll_murmur3(t.id), 12, 6)",
    "hll_create_synopsis(t.ts AT TIME ZONE 'Nowhere/Land')",
    "hll_create_synopsis(date_trunc('fortnight', t.ts))",
    "hll_combine(t.synopsis, 14)",
    "hll_combine(t.word::bytea)",
    "hll_distinct_count(t.synopsis, t.p / 2)",
]
FAULTY_CONDITIONS = [
    "10 / t.small > 1",
    "t.big > 1 / steady(0)",
    "t.g = ANY (ARRAY[1 / steady(0)])",
    "t.code::int > 0",
    "(t.small = 0 OR 10 / t.small > 1)",
    "(t.flag OR 10 / t.small > 1)",
]
OTHER_AGGREGATES = ["sum(@.num)", "avg(@.price)", "max(@.price)", "min(@.clock)", "bit_or(@.g)",
                    "bit_and(@.big)", "var_pop(@.small)", "stddev(@.id)", "sum(@.clock - time '12:00')",
                    "regr_count(@.g, @.real)", "min(@.code)", "max(@.word)", "max(@.feeling)"]  # fmt: skip
HAVING = ["count(*) > 3", "hll_approx_count_distinct(t.big) > 2", "(min(t.g) = 0 OR bool_or(t.flag))",
          "sum(t.small) < (SELECT count(*) FROM few)"]  # fmt: skip


class Query:
    """A query with its settings and parameters, and the shapes that it has. The seed decides it."""

    def __init__(self, seed, version):
        self.seed = seed
        self.make = make = Expressions(random.Random(seed), version)
        self.parameters, self.shapes = make.parameters, make.shapes
        self.source = Source(make)
        self.is_repeated = make.chance(0.06)
        self.is_approximated = make.chance(0.07)
        self.fault = make.weighted({None: 80, "arithmetic": 11, "aggregate": 5, "condition": 4})
        self.risk = make.pick([OVERFLOW, OVERFLOW, DIVISION])
        self.settings = self.choose_settings()
        self.text = self.digest(*self.select())

    def some(self, make, *weights):
        """As many results of `make` as a choice by these weights, from 0 up, says."""
        return [make() for _ in range(self.make.weighted(dict(enumerate(weights))))]

    def choose_settings(self):
        make = self.make
        is_parallel = not self.is_repeated and make.chance(0.07)
        self.shapes.update(
            ["parallel"] * is_parallel
            + ["rescan"] * self.is_repeated
            + ["approximated"] * self.is_approximated
        )
        return self.source.settings | {
            "timezone": make.pick(ZONES),
            "work_mem": make.pick(["64kB", "64kB", "256kB", "4MB", "4MB", "64MB"]),
            "max_parallel_workers_per_gather": make.pick([1, 1, 2]) * is_parallel,
            # On tables this small, the leader would be done before a worker had started.
            "parallel_leader_participation": make.pick(["on", "off", "off"]),
            "enable_partitionwise_aggregate": "on" if make.chance(0.1) else "off",
            "enable_partitionwise_join": "on" if make.chance(0.1) else "off",
            "enable_hashjoin": "off" if make.chance(0.04) else "on",
            "plan_cache_mode": make.pick(["force_generic_plan", "force_generic_plan", "force_custom_plan"]),
            "hll_ext.approximate_count_distinct": make.pick([8, 12]) * self.is_approximated,
        }

    def filtered(self, aggregate):
        if not self.make.chance(0.2):
            return aggregate
        conditions = " AND ".join(self.some(self.make.condition, 0, 3, 1))
        return self.make.shaped("FILTER", f"{aggregate} FILTER (WHERE {conditions})")

    def counted(self):
        make = self.make
        if self.source.has_system_columns and make.chance(0.02):
            return make.pick(SYSTEM_VALUES)
        return make.of_a_table(*VALUES) if make.chance(0.3) else make.value(make.family())

    def ours(self):
        """An aggregate and the family of its result, as the next two give them too."""
        make = self.make
        if self.is_approximated:
            value = make.value(make.pick(["integer", "integer", "text", "time", "uuid"]))
            return self.filtered(f"count(DISTINCT {value})"), "integer"
        precision = make.fixed(f"{make.pick([4, 8, 11, 12])}::int").replace("nullif", "least")
        bits, least = make.pick([3, 4, 5, 6, 8]), 1
        if make.chance(0.15):
            name, value = make.pick(["hll_combine", "hll_distinct_count"]), make.of_a_table("@.synopsis")
            if make.chance(0.3):
                value, least = make.of_a_table("@.finer"), 2
            make.shapes.add("synopses")
        else:
            name, value = make.pick(["hll_create_synopsis", "hll_approx_count_distinct"]), self.counted()
            bits = 3 if "murmur" in value else bits
            precision = precision if make.chance(0.9) else make.pick([14, 16, 17])
        arguments = [value, precision, bits][: make.random.randint(least, 2 if "count" in name else 3)]
        call = self.filtered(f"{name}({', '.join(map(str, arguments))})")
        return call, "integer" if "count" in name else "synopsis"

    def beside_ours(self):
        make = self.make
        family = make.weighted({"count": 4, "integer": 5, "float": 3, "time": 1, "boolean": 1.5, "other": 3})
        match family:
            case "count":
                call = make.pick(["count(*)", f"count({make.value(make.family(), 1)})"])
            case "other":
                call = make.shaped("other aggregate", make.of_a_table(*OTHER_AGGREGATES))
            case "boolean":
                call = f"{make.pick(['bool_and', 'bool_or', 'every'])}({make.value(family)})"
            case "time":
                call = f"{make.pick(['min', 'max'])}({make.value(family)})"
            case _:
                name, value = make.pick(["sum", "sum", "avg", "min", "max"]), make.value(family)
                # A float4 has too few digits for the exact sum of products.
                is_rounded = (name, family) == ("sum", "float") and "(" in value
                call = f"{name}(({value})::float8)" if is_rounded else f"{name}({value})"
        if family in ("integer", "float", "boolean"):
            make.shapes.add(f"aggregate of {family}s")
        return self.filtered(call), family

    def key(self):
        make = self.make
        if make.chance(0.4):
            return make.of_a_table(*KEYS), "other"
        if self.source.has_system_columns and make.chance(0.02):
            return "t.tableoid", "other"
        family = make.family()
        # A key is written twice, and PostgreSQL matches no subquery under grouping sets.
        with make.where(has_only_literals=True):
            return make.value(family), family

    def grouping_sets(self, keys):
        make = self.make
        listed = ", ".join(keys)

        def subset():
            return f"({', '.join(key for key in keys if make.chance(0.5))})"

        forms = [
            f"ROLLUP ({listed})",
            f"CUBE ({', '.join(keys[:3])}){''.join(f', {key}' for key in keys[3:])}",
            f"GROUPING SETS (({listed}), {subset()}, {subset()})",
            f"GROUPING SETS ({', '.join(f'({key})' for key in keys)}, {subset()})",
            f"{keys[0]}, ROLLUP (({listed}))",
        ]
        return make.shaped("grouping sets", make.pick(forms))

    def where(self):
        make = self.make
        counts = (6, 4, 1) if self.source.conditions or self.source.joins else (4, 5, 2, 0.5)
        conditions = self.source.conditions + self.some(make.condition, *counts)
        if self.fault == "condition" and self.source.has_one_order:
            self.settings |= {"enable_indexscan": "off", "enable_bitmapscan": "off"}
            with make.where(risk=self.risk):
                faulty = make.pick(FAULTY_CONDITIONS) if make.chance(0.5) else make.condition(3)
            conditions.insert(make.random.randint(0, len(conditions)), faulty)
        # Without the extreme rows, more of the risky arithmetic succeeds.
        if self.fault == "arithmetic" and make.chance(0.3):
            conditions.append("t.id > 0")
        if self.is_repeated:
            again = ["@.g = again", "@.id < again * 700", "@.small > -again", "t.id > again * 600"]
            conditions.append(make.of_a_table(*again))
        return f" WHERE {' AND '.join(conditions)}" if conditions else ""

    def select(self):
        """The query, and the family of each of its columns."""
        make = self.make
        where = self.where()
        with make.where(risk=self.risk if self.fault == "arithmetic" else None):
            keys = dict(self.some(self.key, 5, 8, 5, 2, 0.5))
            columns = self.some(self.ours, 0, 7, 2, 0.5) + self.some(self.beside_ours, 4, 3, 2, 1)
            if make.risk:
                risky = make.integer(1) if make.chance(0.5) else make.branch("integer", 1)
                columns.append((self.filtered(f"{make.pick(['sum', 'count'])}({risky})"), "integer"))
        if self.fault == "aggregate":
            columns.append((self.filtered(make.pick(FAULTY)), "other"))
        if self.is_repeated and make.chance(0.5):
            columns.append(("hll_approx_count_distinct(t.id % (again + 2))", "integer"))
        columns += [
            (key, family) if make.chance(0.9) else (f"({key}) IS NULL", "boolean")
            for key, family in keys.items()
            if make.chance(0.9)
        ]
        grouping, having = ", ".join(keys), list(HAVING)
        if keys and make.chance(0.25):
            grouping = self.grouping_sets(list(keys))
            call = f"GROUPING({', '.join(make.random.sample(list(keys), make.random.randint(1, len(keys))))})"
            having += [f"{call} <> 1"] * 3
            if make.chance(0.6):
                columns.append((make.shaped("GROUPING()", call), "integer"))
        query = f"SELECT {', '.join(text for text, _ in columns)} FROM {self.source.text}{where}"
        query += f" GROUP BY {grouping}" if keys else ""
        query += make.shaped("HAVING", f" HAVING {make.pick(having)}") if make.chance(0.12) else ""
        return query, [family for _, family in columns]

    def digest(self, query, families):
        """The count of the query's rows, and a hash of them that doesn't depend on their order."""
        names = [f"c{number}" for number in range(len(families))]
        shown = [
            SHOWN_AS.get(family, "{}").format(name) for name, family in zip(names, families, strict=True)
        ]
        source = f"({query}) found({', '.join(names)})"
        if self.is_repeated:
            source, shown = f"generate_series(0, 2) again, LATERAL {source}", [*shown, "again"]
        row = f'ROW({", ".join(shown)})::text COLLATE "C"'
        return f"SELECT count(*), sum(hashtextextended({row}, 0)) FROM {source}"

    def prepare(self, db):
        """Prepares the query anew, and gives the statement that runs it."""
        if not self.parameters:
            return self.text
        # A parameter gets its literal's type, and one that the query has lost is still declared.
        types = db.row(f"SELECT {', '.join(f'pg_typeof({value})::text' for value in self.parameters)}")
        db.execute(f"DEALLOCATE ALL; PREPARE generated ({', '.join(types)}) AS {self.text}")
        return f"EXECUTE generated ({', '.join(self.parameters)})"


def set_all(settings):
    return "; ".join(f"SET {name} = '{value}'" for name, value in settings.items())
