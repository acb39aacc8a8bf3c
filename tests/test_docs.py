"""Every example in the README and the docs prints what it shows."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from psfast.cli import main

ROOT = Path(__file__).parent.parent
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
COMMANDS = re.findall(
    r"```console\n\$ psfast (.*)\n([^`]*)```", "".join(PAGES.values()).replace("\\\n", "")
)


@pytest.fixture(autouse=True)
def _beside_a_copy_of_the_docs(monkeypatch, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if ">>>" in text])
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest(PAGES[page], {}, page, page, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize(("line", "output"), COMMANDS)
def test_command_examples(line, output, capsys):
    assert main(shlex.split(line)) == 0
    assert capsys.readouterr().out == output


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", PAGES[page]):
        assert (folder / target).exists(), target
        titles = re.findall(r"^#+ (.*)", PAGES.get(Path(target).name or page, ""), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
        assert not anchor or anchor in anchors, (target, anchor)
