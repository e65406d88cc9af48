"""The examples that are whole jobs pass their own tests, and draw no warning."""

import pytest

from stream_engine.cli import main
from tests.docs.pages import ROOT

JOBS = [ROOT / "examples" / name for name in ("money-laundering", "access-control", "deduplication")]


@pytest.mark.parametrize("command", ["test", "check --strict"])
@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.name)
def test_a_job_passes(job, command, capsys):
    assert main([*command.split(), str(job)]) == 0, capsys.readouterr()
