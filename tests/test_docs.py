"""Every example in the README and the docs prints what it shows."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from psfast.cli import main

ROOT = Path(__file__).parent.parent
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
COMMANDS = re.findall(r"```console\n\$ psfast (.*)\n([^`]*)```", "".join(PAGES.values()))


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if ">>>" in text])
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest(PAGES[page], {}, page, page, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize(("line", "output"), COMMANDS)
def test_command_examples(line, output, capsys):
    assert main(shlex.split(line)) == 0
    assert capsys.readouterr().out == output
