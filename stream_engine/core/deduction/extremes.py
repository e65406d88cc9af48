"""A stratum with heads that keep the least or the greatest of their values, which may be in a cycle.

A value is a fact like any other, with a rank, but only one that beats its group's is admitted. The one that it beats is
dismissed as the round ends. What rested on that is true still, so it stays until the chase is over, and only then has
to find a derivation from what stands. A fact that finds none has improved through itself. It stays as *loose*, and is
derived anew whenever the stratum is concerned.

A value *diverges* if it keeps improving through itself. It is then set to infinity, which spreads as any value does,
and is dismissed at the end.
"""

from math import inf, isinf
from typing import Any, Final, final

from mypy_extensions import i64

from stream_engine.core.deduction.denials import Denial
from stream_engine.core.deduction.facts import Facts, Judge, Reported
from stream_engine.core.deduction.improving import Group, Waiting
from stream_engine.core.deduction.incdeduce import Stratum
from stream_engine.core.matching.accumulating import beats, is_ordered
from stream_engine.core.matching.clauses import Clause, Witness
from stream_engine.core.matching.goals import Gain, Quota, Worklist
from stream_engine.core.matching.search import CLAMPS, Context, Goal, Search, reference, row_of
from stream_engine.core.store.columns import Stack
from stream_engine.core.store.rows import ANY_RANK, EVER, NOW, RANK, SUSPECT
from stream_engine.core.store.symbols import as_key, as_value
from stream_engine.core.store.table import Table


@final
class Best(Judge):
    """Accepts the values that beat their group's. Those that were beaten in this round are in `beaten`."""

    def __init__(self, targets: dict[int, Reported], gain: Gain) -> None:
        self._targets: Final = targets
        self._gain: Final = gain
        self.beaten: Final = Worklist()
        self.passed: Final = Worklist()
        """Those too, and the ones that nothing has seen, which are dismissed at once."""
        self.reused: Final[set[int]] = set()
        """The rows that this step has admitted, but that are older."""
        self.infinite: Final = Worklist()
        self.waiting = Waiting()
        self.is_linear = False
        """Whether a value has no consequences until the chase starts from it."""
        self.is_recursive = False
        self._rival: i64 = 0

    def accepts(self, facts: Facts, search: Search) -> bool:
        value, group = search.values[search.head[search.head.size - 1]], facts.group_of(search)
        if not is_ordered(value) or (isinstance(value, float) and value == (-inf if facts.is_max else inf)):
            return False
        self._rival = 0
        for row in facts.standing_in(group):
            if not self._rival or beats(facts.value_at(row), facts.value_at(self._rival), facts.is_max):
                self._rival = row
        return not self._rival or beats(value, facts.value_at(self._rival), facts.is_max)

    def admitted(self, facts: Facts, search: Search, row: i64, is_new: bool) -> None:
        rival, value = self._rival, facts.value_at(row)
        if isinstance(value, float) and isinf(value):
            self.infinite.add(facts, row)
        if not is_new:
            self.reused.add(reference(facts.table, row))
        if not rival:
            return
        self.passed.add(facts, rival)
        rank = facts.table.mark(rival) // RANK
        is_waiting = rank != self._gain.rank and self.waiting.holds(facts, rival)
        self.waiting.wasted += int(not is_waiting and rank != self._gain.rank)
        if (is_waiting and self.is_linear) or rank == self._gain.rank:
            facts.dismiss(rival)
            self._gain.held.count -= 1
        else:
            self.beaten.add(facts, rival)
        if not is_waiting and self.is_recursive:
            self.waiting.cycles.note((facts, facts.group_at(row)), self._source(search.seed), search.effects)

    def _source(self, seed: i64) -> Group | None:
        facts = self._targets.get(seed >> 32)
        if isinstance(facts, Facts) and facts.judge is not None:
            return facts, facts.group_at(row_of(seed))
        return None


@final
class Refounding(Goal):
    """Lets some dismissed facts stand again, and admits no others."""

    def __init__(self, gain: Gain) -> None:
        self._gain: Final = gain
        self.wanted: Final[set[int]] = set()

    def take(self, search: Search) -> bool:
        facts = search.member.target
        row = facts.locate(search)
        if int(reference(facts.table, row)) in self.wanted and not facts.table.mark(row) & NOW:
            assert isinstance(facts, Reported)
            self._gain.count(search.member, facts.table.mark(row))
            facts.restore(row, self._gain.rank)
        return False


@final
class Blame(Goal):
    """Raises a violation of each rule that gives a group an infinite value."""

    def __init__(self, violations: dict[tuple[str, tuple[str, ...]], Denial], held: Quota) -> None:
        self.violations: Final = violations
        self.held: Final = held
        self.variables: tuple[str, ...] = ()
        self.has_blamed = False
        self.blames_bounds = False
        """Whether it takes the rules whose bound was not reached in time for those."""

    def take(self, search: Search) -> bool:
        value = search.values[search.head[search.head.size - 1]]
        if (isinstance(value, float) and isinf(value)) or (self.blames_bounds and search.effects & CLAMPS):
            self.has_blamed = True
            nodes = {var: search.codes[search.head[at]] for at, var in enumerate(self.variables)}
            denial = self.violations[search.member.rule, tuple(sorted(nodes))]
            if denial.raise_for(tuple([nodes[var] for var in denial.variables])):
                self.held.add(search.member)
        return False


@final
class Extremes(Stratum):
    def __init__(
        self,
        context: Context,
        clauses: list[Clause],
        added: Quota,
        held: Quota,
        number: i64,
        targets: dict[int, Reported],
        is_recursive: bool,
    ) -> None:
        super().__init__(context, clauses, added, held, number, targets, is_recursive)
        self._best: Final = Best(targets, self.gain)
        self._blame = Blame({}, held)
        self._refounding: Refounding | None = None
        self._dismissed: Final = Worklist()
        self._doomed: Final = Worklist()
        self._loose: Final[set[tuple[Reported, int]]] = set()
        """The sources of the loose facts, which alone have rank 1 in a cycle."""
        self._vacant: Final[dict[Group, None]] = {}
        """The groups that may lack a value which they should have. Between steps, those that diverge."""
        self._best.is_recursive = is_recursive
        self._best.is_linear = is_recursive and all(self._reads_once(clause) for clause in clauses)
        for clause in clauses:
            for member in clause.members if clause.terms else ():
                assert isinstance(member.target, Facts)
                member.target.judge = self._best

    def report_to(self, violations: dict[tuple[str, tuple[str, ...]], Denial], held: Quota) -> None:
        self._blame = Blame(violations, held)

    def state(self) -> list[Any]:
        entries: list[Any] = [["loose", facts.table.symbols is None, facts.name, node] for facts, node in self._loose]
        for facts, group in self._vacant:
            keys = [as_value(key) for key in group] if isinstance(group, tuple) else group
            entries.append(["diverges", facts.table.symbols is None, facts.name, keys])
        for facts in {facts for facts, _ in self._loose if isinstance(facts, Facts)}:
            entries += [
                ["shows", facts.table.symbols is None, facts.name, list(one)] for one in facts.remembered.items()
            ]
        return sorted(entries, key=repr)

    def take_up_state(self, entries: list[Any]) -> None:
        by_name = {(facts.table.symbols is None, facts.name): facts for facts in self.targets.values()}
        for kind, is_link, name, keys in entries:
            facts = by_name.get((is_link, name))
            if facts is not None and kind == "loose":
                self._loose.add((facts, keys))
            elif isinstance(facts, Facts) and kind == "shows":
                facts.remembered[keys[0]] = keys[1]
            elif isinstance(facts, Facts):
                self._vacant[facts, tuple([as_key(key) for key in keys]) if is_link else keys] = None

    def goal(self, is_gain: bool) -> Goal:
        return self._refounding if is_gain and self._refounding is not None else super().goal(is_gain)

    def suspect_all(self, target: Any, rows: Stack) -> None:
        """Other rules may have left several values in a group, each with a derivation."""
        if not isinstance(target, Facts) or target.judge is None:
            super().suspect_all(target, rows)
            return
        for at in range(rows.size):
            self._doomed.add(target, rows[at])

    def update(self) -> None:
        if self._doomed.rows.size:
            self.store.epoch += 1
            self.dismiss(self._doomed)
        super().update()

    def retract(self) -> None:
        if self._refounding is None and self._is_unsettled():
            self._let_go()
        super().retract()

    def dismiss(self, lost: Worklist) -> None:
        for at in range(lost.rows.size):
            self._dismissed.add(lost.targets[at], lost.rows[at])
        super().dismiss(lost)

    def derive(self) -> None:
        self._best.waiting = Waiting()
        self._best.reused.clear()
        super().derive()
        self._refound()

    def regain(self, below: i64) -> None:
        super().regain(below)
        dismissed = self._dismissed
        if not (dismissed.rows.size or self._is_unsettled()):
            return
        for at in range(dismissed.rows.size):
            facts = dismissed.targets[at]
            if isinstance(facts, Facts) and facts.judge is not None and not facts.table.mark(dismissed.rows[at]) & NOW:
                self._vacant[facts, facts.group_at(dismissed.rows[at])] = None
        dismissed.clear()
        for facts, group in self._vacant:
            self._gather(facts, group, self.gain, below)
        self._vacant.clear()

    def next_round(self) -> list[tuple[Table, i64, i64]]:
        waiting, recent = self._best.waiting, list[tuple[Table, i64, i64]]()
        for table, start, stop in super().next_round():
            facts = self.targets[table.number]
            if isinstance(facts, Facts) and facts.judge is not None:
                for row in {table.changed[at] for at in range(start, stop)}:
                    if table.mark(row) & NOW:
                        waiting.add(facts, row, table.mark(row) // RANK)
            else:
                recent.append((table, start, stop))
        if not waiting.is_empty():
            waiting.release(not recent)
        return recent + super().next_round()

    def end_round(self) -> None:
        super().end_round()
        best = self._best
        for facts, group in best.waiting.diverging() if self._refounding is None else ():
            self._set_infinite(facts, group)
        super().dismiss(best.beaten)
        for at in range(best.passed.rows.size):
            table, row = best.passed.targets[at].table, best.passed.rows[at]
            if table.src(row) and not table.mark(row) & EVER and int(reference(table, row)) not in best.reused:
                table.discard(row)
        best.passed.clear()

    def _reads_once(self, clause: Clause) -> bool:
        """Whether a match reads one group or one fact of this stratum at most."""
        own = [site for site in clause.sites if any(table.layer == self.number for table in site.tables)]
        return len(own) < 2 and all(site.span is None for site in own)

    def _is_unsettled(self) -> bool:
        """Whether what diverges or is loose has to be derived anew."""
        has_violations = any(denial.table.count for denial in self._blame.violations.values())
        return (len(self._loose) + len(self._vacant) > 0 or has_violations) and self.is_concerned()

    def _let_go(self) -> None:
        lost = Worklist()
        for facts, node in self._loose:
            for row in facts.table.deduced_from(node):
                if facts.table.mark(row) < 2 * RANK:
                    lost.add(facts, row)
                    self.underived.add(facts, row)
            if isinstance(facts, Facts):
                facts.remembered.clear()
        self._loose.clear()
        self.dismiss(lost)
        for denial in self._blame.violations.values():
            rows = denial.rows(NOW)
            self._blame.held.count -= rows.size
            for at in range(rows.size):
                denial.dismiss(rows[at])

    def _gather(self, facts: Facts, group: Any, goal: Goal, below: i64) -> None:
        clauses: list[Clause] = facts.clauses
        for clause in clauses:
            search = clause.start(facts, goal, below)
            self._blame.variables = clause.form[0].conclusion.nodes
            if facts.bind_group(search, group):
                search.run(clause.partial[0].first())

    def _set_infinite(self, facts: Facts, group: Any) -> None:
        clause: Clause = next(one for one in facts.clauses if facts.bind_group(one.search, group))
        search = clause.look(NOW, NOW, ANY_RANK)
        search.member = next(member for member in clause.members if member.target is facts)
        search.values[search.head[search.head.size - 1]] = inf if facts.is_max else -inf
        self.gain.take(search)

    def _refound(self) -> None:
        """Find derivations from what stands for the facts that rested on values which were beaten, or are infinite."""
        infinite, suspects = self._best.infinite, self.doubt.suspects
        if not (infinite.rows.size or suspects.rows.size):
            return
        for at in range(infinite.rows.size):
            facts = infinite.targets[at]
            assert isinstance(facts, Facts)
            self._vacant[facts, facts.group_at(infinite.rows[at])] = None
        for facts, group in self._vacant if self._blame.violations else ():
            if facts.table.symbols is None or not facts.table.given_value(group, NOW):
                self._blame.has_blamed = False
                for blames_bounds in (False, True):
                    self._blame.blames_bounds = blames_bounds
                    if not self._blame.has_blamed:
                        self._gather(facts, group, self._blame, ANY_RANK)
        diverged = [(infinite.targets[at], infinite.rows[at]) for at in range(infinite.rows.size)]
        super().dismiss(infinite)
        _keep_standing(suspects)
        self._refounding = refounding = Refounding(self.gain)
        self.retract()
        lost = self._dismissed
        refounding.wanted.update([reference(lost.targets[at].table, lost.rows[at]) for at in range(lost.rows.size)])
        self.rederive()
        self.chase()
        pairs = [(lost.targets[at], lost.rows[at]) for at in range(lost.rows.size)]
        self._loosen(
            [(target, row) for target, row in dict.fromkeys(pairs) if not target.table.mark(row) & NOW], diverged
        )
        lost.clear()
        self._refounding = None

    def _loosen(self, rows: list[tuple[Any, int]], diverged: list[tuple[Any, int]]) -> None:
        """Let facts stand as loose. The infinite values come back for as long as it takes to find what records show."""
        witness = Witness()
        for facts, row in rows + diverged if rows else ():
            facts.restore(row, 1)
        for facts, row in rows:
            self.gain.held.count += 1
            self._loose.add((facts, facts.table.src(row)))
            if isinstance(facts, Facts):
                shown: list[Any] = [
                    facts.clauses[0].members[0].rule,
                    [],
                    [],
                ]  # Past 2**53, rounding may leave no match.
                if (member := witness.find(facts, row)) is not None:
                    shown = [
                        member.rule,
                        list(witness.variables),
                        [witness.nodes[at] for at in range(witness.nodes.size)],
                    ]
                facts.remembered[facts.text_of(row)] = shown
        for facts, row in diverged if rows else ():
            facts.dismiss(row)


def _keep_standing(suspects: Worklist) -> None:
    pairs = [(suspects.targets[at], suspects.rows[at]) for at in range(suspects.rows.size)]
    suspects.clear()
    for target, row in pairs:
        if target.table.mark(row) & NOW:
            suspects.add(target, row)
        else:
            target.table.set_mark(row, target.table.mark(row) & ~SUSPECT)
