"""What the service assumes of the private parts of Faust and aiokafka."""

import ast
import asyncio
from importlib.metadata import version
from pathlib import Path

import pytest
from aiokafka import TopicPartition

import stream_engine
from stream_engine.service.kafka.agents import Agent

PACKAGE = Path(stream_engine.__file__).parent
PUBLIC = {
    "aiokafka",
    "aiokafka.abc",
    "aiokafka.admin",
    "aiokafka.admin.config_resource",
    "aiokafka.coordinator.assignors.roundrobin",
    "aiokafka.coordinator.protocol",
    "aiokafka.errors",
    "aiokafka.partitioner",
    "aiokafka.structs",
}


def imported(node):
    if isinstance(node, ast.ImportFrom):
        return [node.module]
    return [name.name for name in node.names] if isinstance(node, ast.Import) else []


def test_only_one_package_touches_private_parts():
    leaks = []
    for path in PACKAGE.rglob("*.py"):
        if path.parent.name == "private" or path == PACKAGE / "demo" / "pacing.py":
            continue
        inside = path.parent == PACKAGE / "service" / "kafka"
        for node in ast.walk(ast.parse(path.read_bytes())):
            for module in imported(node):
                is_private = module.partition(".")[0] in ("aiokafka", "faust", "mode") and module not in PUBLIC
                if is_private:
                    leaks.append((path.name, module))
            is_hidden = isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
            if inside and is_hidden and ast.unparse(node.value) != "self":
                leaks.append((path.name, ast.unparse(node)))
    assert leaks == []


def test_the_hooks_were_written_for_these_releases():
    assert (version("faust-streaming"), version("aiokafka")) == ("0.15.3", "0.14.0")


@pytest.mark.servers
async def test_an_agent_gets_raw_fetches_from_any_offset_and_commits_nothing(make_service, tmp_path, monkeypatch):
    service = make_service()
    service.create("raw", 1)
    values = [b"%d is not JSON" % number for number in range(300)]
    service.send(values, topic="raw")
    partition = TopicPartition(service.prefix + "raw", 0)
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")

    async def read(agent, start):
        fetches = []
        with agent.feeding({partition: start}) as feed:
            while feed.positions[partition] < len(values) or feed.queued:
                await feed.wait(1)
                fetches += feed.take()
        assert len(fetches) < 50
        return [record.value for fetch in fetches for record in fetch.records]

    assigned = asyncio.Queue()
    member = {"bootstrap_servers": service.address}
    agent = Agent(service.prefix + "hooks", [partition.topic], member, 1000, assigned.put)
    running = asyncio.create_task(agent.run())
    assert await assigned.get() == {partition}
    assert await read(agent, 200) == values[200:]
    assert await read(agent, 0) == values
    running.cancel()
    await asyncio.wait([running])
    assert service.committed("hooks", "raw")[0].offset < 0
    assert not list((tmp_path / "cwd").iterdir())
