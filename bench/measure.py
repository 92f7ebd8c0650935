"""Timing in interleaved rounds, and what a measurement is compared with."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import median

from private_server import Session

OURS, OFF, FLOOR, PEER, EXACT = "hll_ext", "off", "floor", "postgresql-hll", "exact"


@dataclass
class Result:
    name: str
    description: str
    ratio: float
    against: str
    """What the ratio is of, in words that follow it."""
    at_most: float | None = None
    at_least: float | None = None
    seconds: Mapping[str, float] = field(default_factory=dict)
    """For each unit of work: a row, a value, or a synopsis."""

    @property
    def is_met(self) -> bool:
        return (self.at_least or 0) <= round(self.ratio, 2) <= (self.at_most or float("inf"))


Trial = Callable[[], float]


@dataclass
class Effort:
    is_quick: bool = False
    """For tuning: three rounds at most, and the scan's workloads leave out their slow rivals."""


EFFORT = Effort()


def best_of(trials: Mapping[str, Trial], rounds: int, units: int) -> dict[str, float]:
    """Each trial's best time for a unit of work. Slow rivals, whose ratios need less care, run less often."""
    times: dict[str, list[float]] = {name: [] for name in trials}
    deadline = time.monotonic() + 12
    for done in range(min(rounds, 3) if EFFORT.is_quick else rounds):
        if done >= 5 and time.monotonic() > deadline:
            break
        for name, trial in trials.items():
            if name not in (PEER, EXACT) or sum(times[name]) < 2.5:
                times[name].append(trial())
    return {name: min(taken) / units for name, taken in times.items()}


@dataclass
class Rounds:
    """Each trial's time for a unit of work, round by round. A slow rival has only the first few."""

    times: dict[str, list[float]]

    def seconds(self, *names: str) -> dict[str, float]:
        return {name: median(taken) for name, taken in self.times.items() if name in names or not names}

    def ratio(self, slower: str, faster: str) -> float:
        """The two times of a round are close together, so a change in the machine's speed cancels out."""
        return median(a / b for a, b in zip(self.times[slower], self.times[faster], strict=False))


def paired(trials: Mapping[str, Trial], units: int) -> Rounds:
    """Up to 21 rounds. The longer that they take, the less noise matters and the fewer are run."""
    times: dict[str, list[float]] = {name: [] for name in trials}
    rivals = [name for name in trials if name in (FLOOR, PEER, EXACT)]
    for done in range(3 if EFFORT.is_quick else 21):
        spent = sum(sum(times[name]) for name in trials if name not in rivals)
        if spent > (3 if done >= 5 else 8 if done >= 3 else 20):
            break
        for name, trial in trials.items():
            if name not in rivals or sum(times[name]) < (0.5 if name == EXACT else 2):
                times[name].append(trial())
    return Rounds({name: [seconds / units for seconds in taken] for name, taken in times.items()})


def backend_clock(db: Session) -> Callable[[], float]:
    # What clock_getcpuclockid gives, which Python doesn't wrap.
    return lambda: time.clock_gettime(~db.info.backend_pid << 3 | 2)


def checked(run: Callable[[], object], expected: float | None, clock: Callable[[], float]) -> Trial:
    """Times `run`, whose answer must be within five standard errors of `expected`."""

    def trial() -> float:
        started = clock()
        answer = float(str(run()))
        taken = clock() - started
        check(answer, expected)
        return taken

    return trial


def check(answer: float, expected: float | None) -> None:
    if expected is not None and not abs(answer / expected - 1) <= 5 * 1.04 / 64:
        raise SystemExit(f"a workload answered {answer}, not about {expected}")
