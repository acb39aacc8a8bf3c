"""Every example in the README, the docs and the docstrings prints what it shows.

Those of `--help` run.
"""

import doctest
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest

import psfast
from psfast.cli import main

ROOT = Path(__file__).parent.parent
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
COMMANDS = re.findall(
    r"```console\n\$ psfast (.*)\n([^`]*)```", "".join(PAGES.values()).replace("\\\n", "")
)
API = "".join(path.read_text("utf-8") for path in sorted(ROOT.glob("docs/api/*.rst")))
DOCUMENTED = re.findall(r"^\.\. auto\w+:: ([\w.]+)", API, re.MULTILINE)


@pytest.fixture(autouse=True)
def _beside_a_copy_of_the_docs(monkeypatch, tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if ">>>" in text])
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest(PAGES[page], {}, page, page, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_the_api_reference_lists_every_public_name():
    assert set(psfast.__all__) <= set(DOCUMENTED)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_docstring_examples(name):
    public = pkgutil.resolve_name(name if "." in name else f"psfast:{name}")
    assert public.__doc__
    runner = doctest.DocTestRunner()
    for owner in getattr(public, "__mro__", [public]):
        if owner.__module__.startswith("psfast"):
            for examples in doctest.DocTestFinder().find(owner, globs={}):
                runner.run(examples)
    assert runner.failures == 0


@pytest.mark.parametrize(("line", "output"), COMMANDS)
def test_command_examples(line, output, capsys):
    assert main(shlex.split(line)) == 0
    assert capsys.readouterr().out == output


@pytest.mark.parametrize(
    "command", ["", "plan", "tail", "quantile", "capacity", "simulate", "sweep", "tables"]
)
def test_help_defines_its_terms_and_has_an_example_that_runs(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    text = capsys.readouterr().out
    assert not re.search(r"--[a-z-]+ [A-Z]+_[A-Z]", text)
    terms, example = text.split("\nterms:\n")[1].split("\nexample:\n")
    assert {"size", "latency", "load"} <= {line.split()[0] for line in terms.splitlines()}
    words = shlex.split(example.split("\n  psfast ")[1].replace("\\\n", ""))
    assert words[0] == (command or "quantile")
    assert main(words) == 0
    printed = capsys.readouterr()
    assert printed.out
    assert "warning" not in printed.err


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", PAGES[page]):
        assert (folder / target).exists(), target
        titles = re.findall(r"^#+ (.*)", PAGES.get(Path(target).name or page, ""), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
        assert not anchor or anchor in anchors, (target, anchor)
