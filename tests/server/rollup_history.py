"""A random history of writes, partition changes and refreshes on several connections, beside a model."""

import datetime
import itertools
import random
from dataclasses import dataclass, field

import psycopg
from rollup_helpers import DAY, LOCKED, NOT_READY, SERIALIZATION, in_order, make_rollup
from rollup_model import Row, Rules, State, Values

STEPS = 40
LEVELS = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"]
NAMES = "id, shard, ts, site, device, user_id, cost, stamp"
COLUMNS = (
    "id int, shard int NOT NULL, ts timestamptz, site int, device int, user_id bigint, cost int, stamp int"
)
QUERY = """SELECT (ts AT TIME ZONE 'UTC')::date AS day, site, hll_create_synopsis(user_id, 5, 3) AS users,
                  hll_create_synopsis(user_id, 5, 3) FILTER (WHERE device = 2) AS phones,
                  count(*), count(cost) AS priced, sum(cost), min(cost), max(cost), bool_and(device = 1)
           FROM events WHERE device <> 0 GROUP BY 1, 2"""
PARENTS = {0: "events", 1: "middle", 2: "middle"}


@dataclass
class Transaction:
    level: str
    snapshot: State | None = None
    """At REPEATABLE READ and above."""
    reshapes_seen: int = 0
    changes: list = field(default_factory=list)
    savepoints: list = field(default_factory=list)
    locked_ids: set = field(default_factory=set)
    has_reshaped: bool = False
    has_refreshed: bool = False


class History:
    def __init__(self, seed, sessions, calendar, synopsis, seen):
        """`seen` counts the kinds of steps that succeeded."""
        self.random, self.numbers = random.Random(seed), itertools.count(1)
        self.admin, *self.sessions = sessions
        self.calendar, self.synopsis, self.seen = calendar, synopsis, seen
        self.freeze_after = self.random.choice([None, "0", "2 days", "2 days", "2 days", "2 days"])
        self.is_partitioned = self.random.random() < 0.7
        self.rules = Rules(self.is_frozen)
        self.committed = State(shards=dict.fromkeys(PARENTS, "attached"))
        self.open, self.prepared = {}, {}
        self.reshapes = 0
        self.story = []

    def is_frozen(self, day):
        if self.freeze_after in (None, "0"):
            return self.freeze_after == "0"
        return day is not None and (self.calendar.today() - day).days >= 2

    def play(self, sabotage=None):
        try:
            self.set_up()
            if sabotage:
                self.admin.execute(sabotage)
            steps = {
                self.insert: 5, self.update: 6, self.delete: 4, self.upsert: 2, self.begin: 4, self.end: 3,
                self.savepoint: 2, self.refresh: 2, self.rebuild: 1, self.reshape: 3, self.next_day: 2,
                self.finish_prepared: 1,
            }  # fmt: skip
            for _ in range(STEPS):
                step = self.random.choices(list(steps), list(steps.values()))[0]
                step(self.random.choice(self.sessions))
                self.compare()
            while self.open or self.prepared:
                self.end(next(iter(self.open))) if self.open else self.finish_prepared(None)
            self.refresh(self.admin)
            self.compare()
            assert self.admin.value("SELECT pending FROM hll_rollups") == 0
        except (AssertionError, psycopg.Error) as error:
            error.add_note("\n".join([f"freeze_after is {self.freeze_after}", *self.story]))
            raise
        finally:
            for db in self.open:
                db.execute("ROLLBACK")
            for name in self.prepared:
                self.admin.execute(f"ROLLBACK PREPARED '{name}'")
            self.admin.execute("DROP TABLE IF EXISTS events, shard_0, shard_1, shard_2 CASCADE")

    def set_up(self):
        self.admin.execute(f"""CREATE TABLE events ({COLUMNS}, UNIQUE (id, shard))
                               {"PARTITION BY LIST (shard)" * self.is_partitioned}""")
        if self.is_partitioned:
            reversed_columns = ", ".join(reversed(COLUMNS.split(", ")))
            self.admin.execute(f"""
                CREATE TABLE middle PARTITION OF events FOR VALUES IN (1, 2) PARTITION BY LIST (shard);
                CREATE TABLE shard_0 PARTITION OF events FOR VALUES IN (0);
                CREATE TABLE shard_1 PARTITION OF middle FOR VALUES IN (1);
                CREATE TABLE shard_2 ({reversed_columns});
                ALTER TABLE middle ATTACH PARTITION shard_2 FOR VALUES IN (2)""")
        rows = [self.new_row(self.random.choice(list(PARENTS))) for _ in range(12)]
        self.admin.execute(f"INSERT INTO events ({NAMES}) {as_values(rows)}")
        self.committed = self.committed.after(change for row in rows for change in self.rules.insert(row))
        make_rollup(self.admin, self.freeze_after, QUERY, "rolled")

    # What each connection sees

    def state(self, db):
        transaction = self.open.get(db)
        return (
            (transaction.snapshot or self.committed).after(transaction.changes)
            if transaction
            else self.committed
        )

    def latest(self, db):
        return self.committed.after(self.open[db].changes if db in self.open else [])

    def others(self, db):
        return [other for key, other in [*self.open.items(), *self.prepared.items()] if key is not db]

    def compare(self):
        for db in [*self.open, self.random.choice([self.admin, *self.sessions])]:
            rows = []
            # The locks of a read are let go, or no partition could ever change.
            if self.attempt(
                db, lambda db=db, rows=rows: rows.extend(in_order(db, "TABLE rolled")), undo=True
            ):
                assert rows == self.state(db).groups(self.synopsis), f"connection {self.number(db)}"
                self.seen["read"] += 1

    def number(self, db):
        return [self.admin, *self.sessions].index(db)

    def attempt(self, db, action, may_wait=False, may_be_stale=False, is_refused=False, undo=False):
        """Says whether it worked. It may fail only for a reason that the manual gives."""
        transaction = self.open.get(db)
        if transaction:
            db.execute("SAVEPOINT attempt")
        try:
            action()
        except psycopg.Error as error:
            self.story.append(f"    {self.number(db)} failed: {error.diag.message_primary}")
            if error.sqlstate == LOCKED:
                assert may_wait or any(other.has_reshaped for other in self.others(db))
            elif error.sqlstate == NOT_READY and is_refused:
                self.seen["refused"] += 1
            elif error.sqlstate != SERIALIZATION or not (transaction and transaction.snapshot):
                raise
            elif "read/write dependencies" in str(error):
                assert transaction.level == "SERIALIZABLE"
                db.execute("ROLLBACK")
                del self.open[db]
                return False
            else:
                assert may_be_stale or transaction.has_reshaped or transaction.reshapes_seen < self.reshapes
            if transaction:
                db.execute("ROLLBACK TO attempt; RELEASE attempt")
            return False
        assert not is_refused
        if transaction:
            db.execute("ROLLBACK TO attempt; RELEASE attempt" if undo else "RELEASE attempt")
        return True

    def run(self, db, kind, sql, changes, rows=(), data=None, **excuses):
        def action():
            if data is None:
                return db.execute(sql)
            with db.cursor().copy(sql) as copy:
                for row in data:
                    copy.write_row(cells(row))

        self.story.append(f"{self.number(db)}: {sql} {data or ''}")
        if not self.attempt(db, action, **excuses):
            return False
        self.seen[kind] += 1
        if db in self.open:
            self.open[db].changes += changes
            self.open[db].locked_ids |= {row.id for row in rows}
        else:
            self.committed = self.committed.after(changes)
        return True

    # Transactions

    def begin(self, db):
        if db not in self.open:
            level = self.random.choice(LEVELS)
            self.story.append(f"{self.number(db)}: BEGIN ISOLATION LEVEL {level}")
            db.execute(f"BEGIN ISOLATION LEVEL {level}; SELECT")
            self.open[db] = Transaction(level, None if level == LEVELS[0] else self.committed, self.reshapes)

    def end(self, db):
        if transaction := self.open.pop(db, None):
            name = f"prepared {next(self.numbers)}"
            command = self.random.choice(["COMMIT", "COMMIT", "ROLLBACK", f"PREPARE TRANSACTION '{name}'"])
            self.story.append(f"{self.number(db)}: {command}")
            try:
                db.execute(command)
            except psycopg.errors.SerializationFailure:
                assert transaction.level == "SERIALIZABLE"
                return
            if command == "COMMIT":
                self.commit(transaction)
            elif command != "ROLLBACK":
                self.prepared[name] = transaction

    def finish_prepared(self, _):
        if self.prepared:
            name, verb = (
                self.random.choice(list(self.prepared)),
                self.random.choice(["COMMIT", "COMMIT", "ROLLBACK"]),
            )
            self.story.append(f"{verb} PREPARED '{name}'")
            self.admin.execute(f"{verb} PREPARED '{name}'")
            self.seen[f"{verb} PREPARED"] += 1
            transaction = self.prepared.pop(name)
            if verb == "COMMIT":
                self.commit(transaction)

    def commit(self, transaction):
        self.committed = self.committed.after(transaction.changes)
        self.reshapes += transaction.has_reshaped
        self.seen[transaction.level] += 1

    def savepoint(self, db):
        if transaction := self.open.get(db):
            if transaction.savepoints and self.random.random() < 0.7:
                command = "ROLLBACK TO point; RELEASE point"
                del transaction.changes[transaction.savepoints.pop() :]
                self.seen["ROLLBACK TO"] += 1
            else:
                command = "SAVEPOINT point"
                transaction.savepoints.append(len(transaction.changes))
            self.story.append(f"{self.number(db)}: {command}")
            db.execute(command)

    def next_day(self, _):
        self.story.append("a day passes")
        self.calendar.move(DAY)

    # Writes

    def new_values(self):
        choice = self.random.choice
        day = self.calendar.today() - datetime.timedelta(choice([0, 0, 1, 1, 1, 2, 2, 3]))
        ts = datetime.datetime.combine(day, datetime.time(choice([0, 9, 23]), choice([0, 59])), datetime.UTC)
        user, cost = choice([None, *range(40)]), choice([None, -3, 1, 5])
        return Values(choice([None, *[ts] * 12]), choice([None, 1, 1]), choice([0, 1, 1, 2, 2]), user, cost)

    def new_row(self, shard):
        number = next(self.numbers)
        return Row(number, shard, self.new_values(), number, number)

    def changed(self, row, shards):
        column, number = self.random.choice([*Values._fields, "ts", None]), next(self.numbers)
        values = row.values._replace(**{column: getattr(self.new_values(), column)} if column else {})
        shard = self.random.choice([row.shard, row.shard, *shards])
        return Row(row.id, shard, values, row.version if values == row.values else number, number)

    def target(self, db):
        """A table to name in a write, its shards, and rows of it that no other transaction has touched."""
        latest = self.latest(db)
        attached = [shard for shard, status in latest.shards.items() if status == "attached"]
        choices = [("events", attached)]
        if self.is_partitioned:
            choices += [("middle", [shard for shard in attached if shard])]
            choices += [(f"shard_{shard}", [shard]) for shard in attached]
        table, shards = self.random.choice([choices[0], self.random.choice(choices)])
        locked = set().union(*(other.locked_ids for other in self.others(db)))
        rows = [row for row in self.state(db).table() if row.shard in shards and row.id not in locked]
        rows = [row for row in rows if latest.rows.get(row.id) == row]
        return table, shards, self.random.sample(rows, min(len(rows), self.random.choice([1, 1, 2, 4, 9])))

    def insert(self, db):
        table, shards, _ = self.target(db)
        if shards:
            rows = [self.new_row(self.random.choice(shards)) for _ in range(self.random.choice([1, 1, 3, 8]))]
            changes = [change for row in rows for change in self.rules.insert(row)]
            if self.random.random() < 0.3:
                self.run(db, "COPY", f"COPY {table} ({NAMES}) FROM STDIN", changes, data=rows)
            else:
                self.run(db, "INSERT", f"INSERT INTO {table} ({NAMES}) {as_values(rows)}", changes)

    def update(self, db):
        table, shards, old = self.target(db)
        if old:
            new = [self.changed(row, shards) for row in old]
            changes = [change for pair in zip(old, new, strict=True) for change in self.rules.update(*pair)]
            sql = f"""UPDATE {table} t SET {assigned("new")}
                      FROM ({as_values(new)}) new ({NAMES}) WHERE t.id = new.id"""
            self.run(db, "UPDATE", sql, changes, old, is_refused=self.refuses(db, old, new))

    def refuses(self, db, old, new):
        return any(self.rules.refuses(self.state(db), *pair) for pair in zip(old, new, strict=True))

    def delete(self, db):
        table, _, old = self.target(db)
        if old:
            sql = f"DELETE FROM {table} WHERE id IN ({', '.join(str(row.id) for row in old)})"
            self.run(db, "DELETE", sql, [change for row in old for change in self.rules.delete(row)], old)

    def upsert(self, db):
        """One statement that inserts and updates, and perhaps deletes."""
        table, shards, old = self.target(db)
        if len(old) < 2:
            return
        doomed, added = old.pop(), self.new_row(self.random.choice(shards))
        is_merge = self.random.random() < 0.5 and db.info.server_version >= 150000
        new = [self.changed(row, shards if is_merge else []) for row in old]
        changes = [change for pair in zip(old, new, strict=True) for change in self.rules.update(*pair)]
        changes += self.rules.insert(added) + self.rules.delete(doomed)
        if is_merge:
            sql = f"""MERGE INTO {table} t USING ({as_values([*new, added, doomed])}) new ({NAMES})
                      ON t.id = new.id
                      WHEN MATCHED AND new.id = {doomed.id} THEN DELETE
                      WHEN MATCHED THEN UPDATE SET {assigned("new")}
                      WHEN NOT MATCHED THEN INSERT ({NAMES}) VALUES (new.{NAMES.replace(", ", ", new.")})"""
        else:
            sql = f"""WITH gone AS (DELETE FROM {table} WHERE id = {doomed.id})
                      INSERT INTO {table} ({NAMES}) {as_values([*new, added])}
                      ON CONFLICT (id, shard) DO UPDATE SET {assigned("excluded")}"""
        self.run(db, "upsert", sql, changes, [*old, doomed], is_refused=self.refuses(db, old, new))

    # Maintenance

    def maintain(self, db, kind, sql, changes, **excuses):
        may_wait = any(other.has_refreshed for other in self.others(db))
        if self.run(db, kind, sql, changes, may_wait=may_wait, **excuses) and db in self.open:
            self.open[db].has_refreshed = True

    def refresh(self, db):
        self.maintain(db, "refresh", "SELECT hll_refresh_rollup('rolled')", [])

    def rebuild(self, db):
        today = self.calendar.today()
        since = self.random.choice([None, today - datetime.timedelta(2), today - datetime.timedelta(4)])
        until = self.random.choice([None, today - datetime.timedelta(1), today])

        def is_chosen(day):
            return until is None if day is None else (since or day) <= day and (until is None or day < until)

        bounds = ", ".join("NULL" if bound is None else f"'{bound}'" for bound in (since, until))
        sql = f"SELECT hll_rebuild_rollup('rolled', {bounds}, force => true)"
        self.maintain(db, "rebuild", sql, self.rules.rebuild(self.state(db), is_chosen), may_be_stale=True)

    def reshape(self, db):
        # Another's uncommitted change would decide which command is valid.
        if any(other.has_reshaped for other in self.others(db)):
            return
        state, shard = self.latest(db), self.random.choice(list(PARENTS))
        table, parent, status = f"shard_{shard}", PARENTS[shard], state.shards.get(shard)
        rows = [row for row in state.rows.values() if row.shard == shard]
        bound, attached = f"FOR VALUES IN ({shard})", ("shards", shard, "attached")
        kind = self.random.choice(["TRUNCATE all", "TRUNCATE", "DROP", "DETACH", "DETACH", "DETACH"])
        if not self.is_partitioned and self.random.random() < 0.7:
            return
        if not self.is_partitioned or (status, kind) == ("attached", "TRUNCATE all"):
            kind, sql = "TRUNCATE", "TRUNCATE events"
            changes = [change for row in state.table() for change in self.rules.delete(row)]
        elif status == "detached":
            kind, sql = "ATTACH again", f"ALTER TABLE {parent} ATTACH PARTITION {table} {bound}"
            changes = [attached, *(change for row in rows for change in self.rules.attach(state, row))]
        elif status is None and kind == "DETACH":
            rows = [self.new_row(shard) for _ in range(5)]
            kind = "ATTACH"
            sql = f"""CREATE TABLE {table} ({COLUMNS}); INSERT INTO {table} {as_values(rows)};
                      ALTER TABLE {parent} ATTACH PARTITION {table} {bound}"""
            changes = [attached, *(change for row in rows for change in self.rules.insert(row))]
        elif status is None:
            kind, sql, changes = "CREATE", f"CREATE TABLE {table} PARTITION OF {parent} {bound}", [attached]
        elif kind == "DETACH":
            sql = f"ALTER TABLE {parent} DETACH PARTITION {table}"
            changes = [
                ("shards", shard, "detached"),
                *(change for row in rows for change in self.rules.detach(row)),
            ]
        else:
            sql = f"{kind} TABLE {table}"
            changes = [change for row in rows for change in self.rules.delete(row)]
            changes += [("shards", shard, None)] * (kind == "DROP")
        if self.run(db, kind, sql, changes, may_wait=bool(self.others(db))):
            if db in self.open:
                self.open[db].has_reshaped = True
            else:
                self.reshapes += 1


def cells(row):
    return (row.id, row.shard, *row.values, row.stamp)


def as_values(rows):
    def literal(cell, of_type):
        return f"NULL::{of_type}" if cell is None else f"'{cell}'::{of_type}"

    types = [column.split()[1] for column in COLUMNS.split(", ")]
    return "VALUES " + ", ".join(f"({', '.join(map(literal, cells(row), types))})" for row in rows)


def assigned(source):
    return ", ".join(f"{name} = {source}.{name}" for name in NAMES.split(", ")[1:])
