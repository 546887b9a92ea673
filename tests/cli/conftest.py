import pytest
from click.testing import CliRunner

from pdecredit.cli import main


@pytest.fixture
def pdecredit(tmp_path, monkeypatch):
    """Run a command in an empty folder and check its exit status. An exception that escapes fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        done = CliRunner().invoke(main, command, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run
