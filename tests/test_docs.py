"""The manual covers every command, its links lead somewhere, and the README's commands work."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from gateway.cli.main import main as gateway
from simulators.cli import main as simulators

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
PACKAGES = {"rlc-gateway": "gateway", "rlc-sim": "simulators"}


def commands(command, words):
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from commands(command.get_command(None, name), (*words, name))
    else:
        yield pytest.param(words, command, id=" ".join(words))


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    ("words", "command"),
    [*commands(gateway, ("rlc-gateway",)), *commands(simulators, ("rlc-sim",))],
)
def test_a_command_and_its_flags_are_in_the_manual(words, command):
    last = re.escape(words[-1])
    spelled = re.compile(rf"{re.escape(' '.join(words[-2:]))}\b|`{last}[` ]")
    pages = " ".join(text for text in PAGES.values() if spelled.search(text))
    assert pages and command.help
    flags = [max(p.opts, key=len) for p in command.params if isinstance(p, click.Option)]
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", pages)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[ROOT / "README.md"]
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(PAGES[target]), f"{file}#{anchor}"


def test_the_readmes_commands_work_in_their_order(tmp_path):
    lines = re.findall(r"^rlc-(?:gateway|sim) .*", PAGES[ROOT / "README.md"], re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        program, *arguments = shlex.split(line, comments=True)
        command = [sys.executable, "-m", PACKAGES[program], *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert done.returncode == (1 if "--example" in arguments else 0), f"{line}\n{done.stderr}"
        assert "Traceback" not in done.stderr, line
