"""`--rules` with several files, or a folder."""

import json
import shutil
from pathlib import Path

import pytest

from stream_engine.cli import main
from stream_engine.language.files import RuleFiles
from stream_engine.language.parser import parse_rules
from stream_engine.language.reading import read_rules

FIRST = "RULE first MATCH (x)-[:a]->(y) DEDUCE (x)-[:b]->(y); // The file ends here"
SECOND = "\r\nRULE second MATCH (x)-[:b]->(y) DEDUCE (x)-[:c]->(y);\r"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("all").mkdir()
    Path("all/1.rules").write_bytes(FIRST.encode())
    Path("all/2.rules").write_bytes(SECOND.encode("utf-16"))
    Path("all/._1.rules").write_bytes(b"\0\5")
    Path("all/notes.txt").write_text("No rules.")
    Path("in.jsonl").write_text('{"src": "p", "label": "a", "dst": "q"}')
    return lambda *words: (main(words), "".join(capsys.readouterr()))


def test_flags_a_folder_a_variable_and_a_config_give_the_same(command, monkeypatch):
    code, out = expected = command("run", "--rules", "all", "in.jsonl")
    assert (code, [json.loads(line)["rule"] for line in out.splitlines()[:2]]) == (0, ["first", "second"])
    assert command("run", "--rules", "all/1.rules", "--rules", "all/2.rules", "in.jsonl") == expected
    assert command("run", "--rules", "all/1.rules", "--rules", "all", "in.jsonl") == expected
    Path("my.toml").write_text('rules = ["all/1.rules", "all/2.rules"]')
    assert command("run", "--config", "my.toml", "in.jsonl") == expected
    for value in ("all", '["all/1.rules", "all/2.rules"]'):
        monkeypatch.setenv("STREAM_ENGINE_RULES", value)
        assert command("run", "in.jsonl") == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("\nRULE r MATCH (x) DEDUCE y.a = 1;", "all/3.rules:2:25: `y` is not bound"),
        ("\n\n" + FIRST, "all/3.rules:3:6: There is already a rule `first`, on line 1 of all/1.rules."),
        ("RULE r MATCH (x) DEDUCE x.a = 1", "all/3.rules:1:32: "),
        ("\nRULE r MATCH (x)", "all/3.rules:2:17: "),
        ("\n/* open", "all/3.rules:2:1: "),
        ("\nMODEL m = complex(file = 'no.npz');", "all/3.rules:2:7: Model `m`: all/no.npz is not a file"),
    ],
)
def test_an_error_names_its_file_and_line(command, text, said):
    Path("all/3.rules").write_text(text)
    Path("all/4.rules").write_text("// */\nRULE last MATCH (x)-[:c]->(y) DEDUCE x.z = 1;")
    for words in (["check", "all"], ["run", "--rules", "all", "in.jsonl"]):
        code, out = command(*words)
        assert code == 2 and out.startswith(said)


def test_a_warning_names_its_file_and_line(command):
    Path("more.rules").write_text("\nRULE r MATCH (x) WHERE x.n = 1 AND x.n = 2 DEDUCE FALSE;")
    assert "\nmore.rules:2:6: warning: Rule `r` can never fire" in command("check", "all", "more.rules")[1]
    Path("saved.rules").write_text(read_rules(RuleFiles((Path("all"), Path("more.rules")))).text)
    assert "\nsaved.rules:9:6: warning: Rule `r` can never fire" in command("check", "saved.rules")[1]


def test_a_models_file_is_found_from_the_file_that_declares_it(command, pytestconfig):
    Path("o'ther").mkdir()
    shutil.copy(pytestconfig.rootpath / "tests/stored/v1/model.npz", "o'ther")
    Path("o'ther/m.rules").write_text("MODEL m = complex(file = 'model.npz'); MODEL n = complex(file = 'model.npz');")
    for paths in (["all", "o'ther"], ["o'ther", "all"], ["all/1.rules", "o'ther/m.rules"], ["o'ther"]):
        assert command("check", *paths)[0] == 0
        rules = read_rules(RuleFiles(tuple(map(Path, paths))))
        assert parse_rules(rules.text) == rules


def test_a_folder_without_rules_is_an_error(command):
    assert command("check", ".") == (2, ".: this folder has no file whose name ends in .rules. Check the path.\n")
