"""What a rollup must hold, worked out from the manual's rules with no word from the server."""

import datetime
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple


class Values(NamedTuple):
    """The columns that the query reads."""

    ts: datetime.datetime | None
    site: int | None
    device: int
    user_id: int | None
    cost: int | None

    @property
    def day(self):
        return self.ts and self.ts.date()

    @property
    def is_counted(self):
        return self.device != 0


class Row(NamedTuple):
    id: int
    shard: int
    values: Values
    version: int
    """It changes with the values."""
    stamp: int
    """It changes with every update."""


@dataclass
class State:
    """What one snapshot sees. A change is (field, key, value), where the value None removes the key."""

    rows: dict = field(default_factory=dict)
    """By id."""
    counted: dict = field(default_factory=dict)
    """The values that the rollup holds, by version."""
    shards: dict = field(default_factory=dict)
    """Each is 'attached' or 'detached', or is absent."""
    kept: dict = field(default_factory=dict)
    """The detached rows that frozen groups stand for, by id."""
    strayed: dict = field(default_factory=dict)
    """The values of the rows that were updated out of a frozen day, by the update's stamp."""

    def after(self, changes):
        state = State(**{name: dict(value) for name, value in vars(self).items()})
        for name, key, value in changes:
            if value is None:
                getattr(state, name).pop(key, None)
            else:
                getattr(state, name)[key] = value
        return state

    def table(self):
        return [row for row in self.rows.values() if self.shards.get(row.shard) == "attached"]

    def groups(self, synopsis):
        members = defaultdict(list)
        for values in self.counted.values():
            members[values.day, values.site].append(values)
        rows = []
        for key, group in members.items():
            costs = [values.cost for values in group if values.cost is not None]
            rows.append(
                (
                    *key,
                    synopsis(frozenset(values.user_id for values in group)),
                    synopsis(frozenset(values.user_id for values in group if values.device == 2)),
                    len(group),
                    len(costs),
                    *((sum(costs), min(costs), max(costs)) if costs else (None,) * 3),
                    all(values.device == 1 for values in group),
                )
            )
        return sorted(rows, key=repr)


class Rules:
    """The changes that each kind of write makes. `is_frozen` takes a day."""

    def __init__(self, is_frozen):
        self.is_frozen = is_frozen

    def keeps(self, row):
        return row.values.is_counted and self.is_frozen(row.values.day)

    def count(self, row):
        return [("counted", row.version, row.values)] if row.values.is_counted else []

    def uncount(self, row):
        return [] if self.keeps(row) else [("counted", row.version, None)]

    def insert(self, row):
        return [("rows", row.id, row), *self.count(row)]

    def delete(self, row):
        return [("rows", row.id, None), *self.uncount(row)]

    def update(self, old, new):
        changes = [("rows", new.id, new)]
        if new.values != old.values:
            changes += self.uncount(old)
            changes += [] if self.keeps(old) and self.keeps(new) else self.count(new)
        if self.keeps(old) and not (new.values.is_counted and new.values.day == old.values.day):
            changes += [("strayed", new.stamp, old.values)]
        return changes

    def refuses(self, state, old, new):
        """Whether an update could count a row twice in one day."""
        days = {values.day for values in state.strayed.values()}
        return self.keeps(new) and not self.keeps(old) and new.values.day in days

    def detach(self, row):
        return [("kept", row.id, row)] if self.keeps(row) else self.uncount(row)

    def attach(self, state, row):
        return [("kept", row.id, None)] if row.id in state.kept else self.count(row)

    def rebuild(self, state, is_chosen):
        rows = {row.version: row for row in state.table() if is_chosen(row.values.day)}
        lost = [key for key, values in state.counted.items() if is_chosen(values.day) and key not in rows]
        return [
            *(("counted", key, None) for key in lost),
            *(change for key, row in rows.items() if key not in state.counted for change in self.count(row)),
            *(("kept", key, None) for key, row in state.kept.items() if is_chosen(row.values.day)),
            *(("strayed", key, None) for key, values in state.strayed.items() if is_chosen(values.day)),
        ]
