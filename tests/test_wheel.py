import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from stream_engine import compiled

ROOT = Path(__file__).parents[1]
BUILT = shutil.ignore_patterns("__pycache__", "*.so", compiled.RECORD)
ONE_RECORD = """
from stream_engine import Engine, compiled
engine = Engine("RULE r MATCH (x)-[:p]->(y) DEDUCE (y)-[:q]->(x);")
print(compiled.mode(), len(engine.apply([{"src": "a", "label": "p", "dst": "b"}])))
"""


def python(code, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != compiled.SWITCH} | variables
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def test_without_a_compiler_the_wheel_holds_the_whole_package_and_runs(tmp_path):
    package = shutil.copytree(ROOT / "stream_engine", tmp_path / "source/stream_engine", ignore=BUILT)
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, package.parent)
    files = {path.relative_to(package.parent).as_posix() for path in package.rglob("*") if path.is_file()}
    built = python("import setuptools.build_meta as m; m.build_wheel('..')", package.parent, CC="no-such-compiler")
    assert "The core was not compiled" in built.stdout + built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files
        (scripts,) = [wheel.read(name) for name in wheel.namelist() if name.endswith("entry_points.txt")]
        wheel.extractall(tmp_path / "installed")
    assert b"stream-engine = stream_engine.cli:main" in scripts
    assert python(ONE_RECORD, tmp_path / "installed").stdout == "interpreted 1\n"


@pytest.mark.skipif(not (compiled.PACKAGE / compiled.RECORD).exists(), reason="needs a C compiler")
def test_an_edited_source_is_never_hidden_by_its_old_extension(tmp_path):
    package = shutil.copytree(compiled.PACKAGE, tmp_path / "stream_engine")
    assert python(ONE_RECORD, tmp_path).stdout == "compiled 1\n"
    with (package / "core/stepping.py").open("a") as source:
        source.write("print('edited')\n")
    assert "stepping.py has changed since it was compiled" in python(ONE_RECORD, tmp_path).stderr
    assert python(ONE_RECORD, tmp_path, **{compiled.SWITCH: "1"}).stdout == "edited\ninterpreted 1\n"
