"""The manual's Python examples run, and its commands parse."""

import re
import shlex

import pytest
from support import TESTS

from jaxgap.cli.arguments import EXAMPLES, parser

PAGES = [TESTS.parent / "README.md", *sorted((TESTS.parent / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in blocks(page, "python"):
        exec(code, namespace)
    assert "NOT RELIABLE" not in capsys.readouterr().out


def test_commands_parse():
    shell = "\n".join(code for page in PAGES for code in blocks(page, "sh"))
    commands = [
        parser().parse_args(shlex.split(line, comments=True)).command for line in re.findall(r"\bjaxgap (.*)", shell)
    ]
    assert {"gap", "generate", "study"} <= set(commands)


@pytest.mark.parametrize("command", EXAMPLES)
def test_the_example_in_each_help_parses(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    (line,) = re.findall(r"^  jaxgap (.*)", capsys.readouterr().out, re.MULTILINE)
    assert parser().parse_args(shlex.split(line)).command == command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
