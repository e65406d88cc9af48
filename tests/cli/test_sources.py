from pathlib import Path

import pytest
from pydantic import SecretStr

from stream_engine.cli.flags import parse_flags
from stream_engine.cli.run import RunSettings
from stream_engine.cli.sources import load_settings
from stream_engine.core.engine import Options
from stream_engine.errors import InputError
from stream_engine.settings import EngineSettings, Settings


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(command_line="--rules r f", toml=None, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"STREAM_ENGINE_{name}", value)
        if toml is not None:
            Path("s.toml").write_text(toml, encoding="utf-8")
            command_line += " --config s.toml"
        flags = parse_flags("run", command_line.split())
        return load_settings(RunSettings, "run", flags, lambda: {"kafka", *RunSettings.model_fields})

    return load


def test_a_flag_beats_a_variable_which_beats_the_file(load):
    toml = """
        rules = "r"
        kafka = "for another command"
        batch-size = 1
        label = "top"
        history = "1d"
        lateness = "1s"
        sort = true
        [run]
        label = "table"
        [send]
        label = "of another command"
    """
    settings = load("f --lateness 3s --no-sort", toml, LATENESS="2s", HISTORY="2d", FINISH="true", ENCODING="")
    assert (settings.lateness, settings.history, settings.label, settings.batch_size) == ("3s", "2d", "table", 1)
    assert (settings.sort, settings.finish, settings.encoding) == (False, True, None)


@pytest.mark.parametrize(("text", "files"), [("a b", ["a b"]), ('["a", "b"]', ["a", "b"]), ("[x]", ["[x]"])])
def test_a_list_in_a_variable(load, text, files):
    assert load("--rules r", FILES=text).files == list(map(Path, files))


def test_a_variable_may_name_the_file(load, tmp_path):
    (tmp_path / "other.toml").write_bytes('rules = "é"\nfiles = "f"'.encode("utf-8-sig"))
    assert load("", CONFIG="other.toml").rules.paths == (Path("é"),)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"command_line": "f"}, "`run` needs --rules"),
        ({"command_line": "--rules r"}, "`run` needs FILES"),
        ({"command_line": "--rules r f --batch-size 0"}, "--batch-size: it should be greater than or equal to 1"),
        ({"command_line": "--rules r f --latenes 1s"}, "No such option.*--lateness"),
        ({"TIME_UNIT": "y"}, "STREAM_ENGINE_TIME_UNIT: it should be 'ns', 'us'"),
        ({"toml": "lateness = 5"}, "s.toml: lateness: '5' is not a duration"),
        ({"toml": "latenes = '5s'"}, "`latenes` is not a setting. Did you mean `lateness`"),
        ({"toml": "[run]\nkafka = 'x'"}, "`kafka` is not a setting of `run`"),
        ({"toml": "[serv]"}, "not a command. Did you mean `serve`"),
        ({"toml": "a = "}, "s.toml: not TOML"),
    ],
)
def test_an_error_names_where_the_setting_came_from(load, given, reason):
    with pytest.raises(InputError, match=reason):
        load(**given)


def test_an_error_does_not_repeat_a_secret():
    class Login(Settings):
        password: SecretStr

    with pytest.raises(InputError) as caught:
        load_settings(Login, "run", {"password": ["hunter2"]}, set)
    assert "hunter2" not in str(caught.value)


def test_the_defaults_are_the_engines_own():
    assert EngineSettings().engine_options() == Options()
