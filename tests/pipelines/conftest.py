from typing import NamedTuple

import pytest

from corrclust_pipelines import cli


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def corrclust(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty working directory, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, expect=0):
        capsys.readouterr()
        code = cli.run([part for word in words for part in (word.split() if isinstance(word, str) else [str(word)])])
        outcome = Outcome(code, *capsys.readouterr())
        assert expect in (code, None), outcome.err
        assert "Traceback" not in outcome.err
        return outcome

    return run
