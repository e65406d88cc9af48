"""The one way in which results are kept up to date: deduced facts, violations and predictions alike.

A *layer* is some clauses that are maintained together, after all that they read. A step is followed in three moves:

1. Suspect: find the standing results with a match that the change may have broken, in the graph as it was.
2. Check: dismiss the suspects that have no match now.
3. Gain: admit the results of the matches that the change has brought about.

A change wakes only the sites that read its table.
"""

from bisect import insort
from typing import Final

from mypy_extensions import i64

from stream_engine.arrays import FOREVER, TIMELESS
from stream_engine.core.matching.alarms import Alarms
from stream_engine.core.matching.clauses import Clause, Site
from stream_engine.core.matching.conditions import FOUND, MISSING, OUTRANKED, probe
from stream_engine.core.matching.goals import Doubt, Gain, Idle, Quota, Worklist
from stream_engine.core.matching.search import Context, Goal, Member, Memory, Target
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import ANY_RANK, BEFORE, NOW, OLD, RANK, SUSPECT
from stream_engine.core.store.symbols import UNKNOWN
from stream_engine.core.store.table import Table

_STRIDE: Final = 64
"""So many results are checked at once."""
_DELAYS: Final = 6
"""So many look-ups may each of them put off. It makes any others at once, and so stops at the first that succeeds."""


def _first_rule(clause: Clause) -> int:
    return clause.members[0].order


class Layer:
    """`held` counts its standing results, and `added` the results of the batch."""

    def __init__(self, context: Context, clauses: list[Clause], added: Quota, held: Quota) -> None:
        self.context: Final = context
        self.store: Final = context.store
        self.clauses: Final = clauses
        self.doubt: Final = Doubt()
        self.gain: Final = Gain(added, held)
        self.newcomers: Final[list[tuple[Clause, Member]]] = []
        """Rules that have just come into force, and are to be matched in full."""
        self.has_models: Final = any(clause.has_models for clause in clauses)
        self.underived: Final = Worklist()
        """Dismissed results that may still have a derivation, from facts of a higher rank."""
        self._lost: Final = Worklist()
        self.verdicts: Final = Stack()
        self._of_models: Final[list[Site]] = []
        self._of_clocks: Final[list[Site]] = []
        self._most_alarms: i64 = -1
        self._memories: Final[list[Memory]] = []
        self._of_any_label: Final[list[Site]] = []
        self._of_table: Final[list[list[Site]]] = [[] for _ in self.store.tables]
        for clause in clauses:
            self._memories.extend(clause.search.memories)
            clause.search.memories = self._memories
            if clause.wake_ms == TIMELESS:
                self._connect(clause)

    def wake(self, watermark_ms: i64) -> i64:
        """Let the rules whose hold has ended come into force with the next step. Return when the next one ends."""
        next_ms: i64 = FOREVER
        for clause in self.clauses:
            if clause.wake_ms > watermark_ms:
                next_ms = min(next_ms, clause.wake_ms)
            elif clause.wake_ms != TIMELESS:
                clause.wake_ms = TIMELESS
                self._connect(clause)
                self.newcomers.extend([(clause, member) for member in clause.members])
        return next_ms

    def _connect(self, clause: Clause) -> None:
        for site in clause.sites:
            if site.oracle is not None:
                self._of_models.append(site)
            if site.alarms is not None:
                self._of_clocks.append(site)
                self._most_alarms = -1
            if site.tables is self.store.edge_tables:
                self._of_any_label.append(site)
            else:
                for table in site.tables:
                    self._of_table[table.number].append(site)
        for target in {member.target for member in clause.members}:
            insort(target.clauses, clause, key=_first_rule)

    def update(self) -> None:
        """Follow the changes of a step."""
        self.begin()
        self.suspect()
        self.retract()
        self.extend(ANY_RANK)
        self.settle()

    def begin(self) -> None:
        self.store.epoch += 1
        if self._of_clocks:
            alarms = [site.alarms for site in self._of_clocks if site.alarms is not None]
            if sum([one.size() for one in alarms]) > self._most_alarms:
                self._set_anew(alarms)
            for one in alarms:
                one.ring()

    def _set_anew(self, alarms: list[Alarms]) -> None:
        rows = self.context.rows
        for one in alarms:
            one.clear()
        for clause in dict.fromkeys([site.clause for site in self._of_clocks]):
            clause.look(BEFORE, BEFORE, ANY_RANK).goal = Idle()
            for member in clause.members:
                clause.match_all(member)
        self._most_alarms = 2 * sum([one.size() for one in alarms]) + (self.context.rows - rows) // 4
        self._most_alarms += 64 * self.context.few

    def settle(self) -> None:
        for memory in self._memories:
            memory.settle()
        self.store.settled = self.store.epoch
        for site in self._of_clocks:
            assert site.alarms is not None
            site.alarms.settle()

    def is_concerned(self) -> bool:
        """Whether the step may change any of its results."""
        return (
            any(self.sites_of(table) for table in self.store.changed)
            or any(site.alarms is not None and site.alarms.due for site in self._of_clocks)
            or len(self._of_models) + len(self.newcomers) + self.doubt.suspects.rows.size > 0
        )

    def goal(self, is_gain: bool) -> Goal:
        return self.gain if is_gain else self.doubt

    def opens(self, clause: Clause, for_new_triggers: bool) -> bool:
        """Set the bounds of a clause's search, and say whether there is anything within them."""
        return True

    def sites_of(self, table: Table) -> list[Site]:
        if table.number >= len(self._of_table):
            return self._of_any_label if table.is_of_edges else self._of_table[UNKNOWN]
        sites = self._of_table[table.number]
        if self._of_any_label and table.is_of_edges:
            return sites + self._of_any_label
        return sites

    def suspect(self) -> None:
        if self.gain.held.count:
            self.follow_step(False, ANY_RANK)

    def suspect_all(self, target: Target, rows: Stack) -> None:
        for at in range(rows.size):
            self.doubt.suspect(target, rows[at])

    def retract(self) -> None:
        """Dismiss the suspects that have lost their last match. That may make more suspects."""
        suspects, lost = self.doubt.suspects, self._lost
        start: i64 = 0
        while start < suspects.rows.size:
            stop = self.check(suspects, start, 0)
            for at in range(start, stop):
                target, row, verdict = suspects.targets[at], suspects.rows[at], self.verdicts[at - start]
                mark = target.table.mark(row) & ~SUSPECT
                target.table.set_mark(row, mark)
                if mark & NOW and verdict != FOUND and not target.is_safe(row):
                    lost.add(target, row)
                    if verdict == OUTRANKED:
                        self.underived.add(target, row)
            self.dismiss(lost)
            start = stop
        suspects.clear()

    def dismiss(self, lost: Worklist) -> None:
        """It empties the list."""
        for at in range(lost.rows.size):
            lost.targets[at].dismiss(lost.rows[at])
        self.gain.held.count -= lost.rows.size
        lost.clear()

    def check(self, rows: Worklist, start: i64, below: i64) -> i64:
        """Seek derivations for some rows from `start` on, put the outcomes into `verdicts`, and return where they end.

        A derivation may use the rows of this layer whose marks are `below` another; or if that is 0, below its own.
        """
        context, lookups, verdicts, stop = self.context, self.context.lookups, self.verdicts, rows.rows.size
        if self.has_models:
            context.is_rehearsing = True
            for at in range(start, stop):
                self._check(rows.targets[at], rows.rows[at], ANY_RANK)
            context.is_rehearsing = False
        else:
            stop = min(stop, start + _STRIDE)
            rows.targets[start].table.fetch(rows.rows, start, stop)
        verdicts.clear()
        for at in range(start, stop):
            target, row = rows.targets[at], rows.rows[at]
            lookups.tag, lookups.allowance = at - start, 0 if self.has_models else _DELAYS
            verdicts.push(self._check(target, row, below or target.table.mark(row) & -RANK))
        for at in range(lookups.fetch()):
            found = probe(
                lookups.tables[at], lookups.src(at), lookups.dst(at), NOW, lookups.below(at), TIMELESS, FOREVER
            )
            verdicts.column[lookups.tag_of(at)] = max(verdicts[lookups.tag_of(at)], found)
        return stop

    def _check(self, target: Target, row: i64, below: i64) -> i64:
        verdict: i64 = MISSING
        clauses: list[Clause] = target.clauses
        for clause in clauses:
            if clause.ask(clause.check, target, row, below):
                return FOUND
            if clause.search.was_outranked:
                verdict = OUTRANKED
        return verdict

    def extend(self, below: i64) -> None:
        """Admit what the step's changes, and new rules, give."""
        self.follow_step(True, below)
        if self.newcomers:
            for clause, member in self.newcomers:
                if self.opens(clause, False):
                    clause.look(NOW, NOW, below).goal = self.goal(True)
                    clause.match_all(member)
            self.newcomers.clear()

    def follow(self, site: Site, table: Table, start: i64, stop: i64, states: i64, is_gain: bool) -> None:
        """Follow some changed rows. With models, a rehearsal comes first, so that they are asked about all at once."""
        if site.clause.has_models and stop - start > 1:
            self.context.is_rehearsing = True
            site.follow(table, start, stop, states, is_gain)
            self.context.is_rehearsing = False
        site.follow(table, start, stop, states, is_gain)

    def follow_step(self, is_gain: bool, below: i64) -> None:
        changed = self.store.changed
        for at in range(i64(len(changed))):
            table = changed[at]
            stop = table.changed.size
            for site in self.sites_of(table):
                if self._prepare(site, is_gain, below):
                    self.follow(site, table, 0, stop, site.states(is_gain), is_gain)
        for site in self._of_models:
            if site.oracle is not None and self._prepare(site, is_gain, below):
                for is_rehearsing in (True, False):
                    self.context.is_rehearsing = is_rehearsing
                    for node in site.oracle.affected():
                        site.enter_node(node)
        for site in self._of_clocks:
            if site.alarms is not None and site.alarms.due and self._prepare(site, is_gain, below):
                for nodes in site.alarms.due:
                    site.enter_alarmed(nodes)

    def _prepare(self, site: Site, is_gain: bool, below: i64) -> bool:
        """A match with several new edges is gained from the first of them alone."""
        clause = site.clause
        if not self.opens(clause, is_gain and site.is_trigger) or not site.has_earlier_rows():
            return False
        if is_gain:
            clause.look(NOW, OLD, below).goal = self.goal(True)
        else:
            clause.look(BEFORE, BEFORE, below).goal = self.goal(False)
        return True
