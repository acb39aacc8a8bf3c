import shlex

import pytest

from psfast.cli import main


@pytest.fixture
def run(capsys):
    def run(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        return status, out.splitlines(), err.splitlines()

    return run
