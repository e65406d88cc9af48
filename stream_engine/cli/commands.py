"""The list of commands, which help can show without importing any of them."""

from typing import NamedTuple

PROGRAM = "stream-engine"


class Command(NamedTuple):
    """`extra` is the optional part of the distribution that the command may need."""

    summary: str
    example: str
    extra: str | None = None


COMMANDS = {
    "demo": Command("Run the service on a simulated shop, with embedded servers.", "--seconds 30", "demo"),
    "run": Command("Apply rules to files, with no servers, and print the records.", "--rules shop.rules events.csv"),
    "serve": Command(
        "Run a worker of the service. Start more to scale out.",
        "--rules shop.rules --kafka localhost:9092 --redis redis://localhost:6379",
    ),
    "send": Command("Produce the updates in files to Kafka.", "events.csv --kafka localhost:9092"),
    "tail": Command("Print the records of a topic.", "predictions --kafka localhost:9092"),
    "check": Command("Check a rule file.", "shop.rules"),
    "test": Command("Run the TEST statements of rule files.", "shop.rules"),
    "rules": Command("Show or change the rules of a running service.", "apply shop.rules --kafka localhost:9092"),
    "settings": Command(
        "Show or change the settings of a running service.", "apply --lateness 5s --kafka localhost:9092"
    ),
    "resume": Command("Let a halted graph of a running service go on.", "default --kafka localhost:9092"),
    "discover": Command("Mine rules from data.", "history.csv --out mined.rules"),
    "evaluate": Command(
        "Measure how well rules forecast held-out events.",
        "--rules mined.rules --history-file history.csv --test test.csv",
    ),
    "forecast": Command(
        "Rank what a node is likely to do next.", "--rules mined.rules history.csv --node ada --within 7d"
    ),
    "backfill": Command("Apply rules to a long history, in parallel.", "--rules shop.rules history.csv", "backfill"),
    "train": Command("Train a link model for rules to call.", "links.csv --out links.npz"),
    "similar": Command("Find the nodes that are most like another.", "purchases.csv --node ada --path 'buys/^buys'"),
    "explain": Command("Show why a fact or a prediction holds.", "'ada friend cy' --rules shop.rules events.csv"),
    "query": Command("Find the matches of a pattern.", "'MATCH (x)-[:follows]->(y)' events.csv"),
}


def overview() -> str:
    lines = [
        f"Usage: {PROGRAM} COMMAND [OPTIONS]",
        "",
        "  Incremental deduction and event prediction on temporal graphs.",
        "",
        "Commands:",
    ]
    for name, command in COMMANDS.items():
        lines += [f"  {name:<10}{command.summary}", f"  {'':<10}  $ {PROGRAM} {name} {command.example}"]
    lines += [
        "",
        f"`{PROGRAM} COMMAND --help` lists a command's settings, and `{PROGRAM} --version` names the release.",
    ]
    return "\n".join(lines)
