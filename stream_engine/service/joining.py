"""How a worker's own rules and settings meet those in force, at its start and afterwards."""

import asyncio
import zlib

from stream_engine.language.files import Origins
from stream_engine.language.reasoning.notices import startup_notices
from stream_engine.service import stored
from stream_engine.service.context import WorkerContext
from stream_engine.service.control import CHANGE
from stream_engine.service.problems import log
from stream_engine.service.rules import read_request, rules_of
from stream_engine.service.state.formats import Change, Choices, InForce, Request, pack


class Terms:
    """A worker's own count only for a new service, but for what `stored.changed` lets it offer."""

    def __init__(self, context: WorkerContext) -> None:
        self._context, self._own_rules = context, read_request(context.settings.rules)
        self._given = stored.given_in(context.settings)
        self._offer = Change(self._given, offers=True)
        self._followed: InForce | None = None
        self.rules = rules_of(self._own_rules)
        self.input_topics = list[str]()

    @property
    def first(self) -> tuple[Request, Choices]:
        return self._own_rules, stored.with_defaults(self._offer.settings)

    async def join(self) -> None:
        """Create the topics, hold them and the settings against what is there, and make the offer."""
        context, control = self._context, self._context.control
        await context.topics.create()
        await control.refresh()
        self._offer = Change({"input_retention": context.topics.input_retention} | self._given, offers=True)
        in_force = control.in_force
        before = stored.choices_of(in_force) if in_force else self.first[1] | {"sources": ""}
        choices = stored.changed(before, self._offer) if in_force else self.first[1]
        await stored.check(context, choices | {"time_unit": self._given.get("time_unit", before["time_unit"])}, before)
        if in_force is None:
            await context.topics.refuse_unsafe()
        if choices != before:
            async with context.writer() as writer:
                await writer.write(control.outgoing(CHANGE, self._offer, f"{zlib.crc32(pack(self._offer)):08x}"))
        await context.topics.make_safe()  # Only now, since the offer keeps the input's former retention.
        await self.follow()

    async def follow(self) -> None:
        """Take over what is in force, as the worker's copy of the control topic has it."""
        in_force = self._context.control.in_force
        choices = stored.changed(stored.choices_of(in_force), self._offer) if in_force else self._given
        self.input_topics = await stored.input_topics(self._context, choices)
        if in_force and in_force is not self._followed:
            await self._adopt(in_force, choices)

    async def _adopt(self, in_force: InForce, offered: Choices) -> None:
        context = self._context
        is_first, choices = self._followed is None, stored.choices_of(in_force)
        rules = await asyncio.to_thread(rules_of, in_force.config)
        if is_first:
            self._warn_of_differences(in_force, offered, rules != self.rules)
        if is_first or rules != self.rules:
            for notice in await asyncio.to_thread(startup_notices, rules):
                log.info("%s", Origins(rules.text, rules.source).message(notice))
        context.settings = stored.in_effect(context.settings, choices)
        self._followed, self.rules = in_force, rules

    def _warn_of_differences(self, in_force: InForce, choices: Choices, has_other_rules: bool) -> None:
        settings = self._context.settings
        if has_other_rules:
            log.warning(
                f"{settings.rules} differs from the rules in force ({in_force.config.source}), which this worker uses. "
                f"To change those, run `stream-engine rules apply {settings.rules}`."
            )
        if other := [f"--{name.replace('_', '-')}" for name, value in self._given.items() if choices[name] != value]:
            log.warning(
                f"This worker uses the settings in force, and not its own {', '.join(other)}. "
                "To change those, run `stream-engine settings apply` with the same flags."
            )
        for graph, shards in settings.shard_counts.items():
            if (count := len(self._context.control.graphs.get(graph, ()))) not in (0, shards):
                log.warning("Graph %r keeps its %d shard(s): --shards is for new graphs.", graph, count)
