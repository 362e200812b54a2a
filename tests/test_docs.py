"""The examples in the README and the docs run, each page's in order and in a folder of its own.

`sh` blocks have their gpucoag commands run, and `python` blocks are executed. A `toml` or `csv` block is saved under
the name in its first line. Blocks that need a cluster or many minutes are marked `console` or `py`.
The gallery's runs are shortened. The recipes import JAX, so `tests/bridges` runs them in a child process.
"""

import re
import shlex
from pathlib import Path

import pytest

import gpucoag
from gpucoag.cli.main import main
from tests.support.checks import EXAMPLES, ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
RECIPES = DOCS / "recipes.md"


def blocks(page):
    return re.findall(r"^```(sh|python|toml|csv)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != RECIPES], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(EXAMPLES)
    names = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                if page.name == "gallery.md" and words[0] == "run" and "-L" not in words:
                    words += ["-L", "10", "--no-errors"]
                assert (program, main(words)) == ("gpucoag", 0), line
        else:
            Path(text.split()[1]).write_text(text)


@pytest.mark.slow
def test_the_readme_shows_what_its_command_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command, shown = re.search(r"```sh\n(.*?)```\n\n```text\n(.*?)```", PAGES[0].read_text(), re.DOTALL).groups()
    assert main(shlex.split(command.replace("\\\n", " "))[1:]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line for line in shown.splitlines() if line.split() not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_the_public_api():
    public = {*gpucoag.__all__, *(f"reference.{name}" for name in gpucoag.reference.__all__)}
    listed = re.findall(r"^::: gpucoag\.(.*)", (DOCS / "api.md").read_text(), re.MULTILINE)
    assert set(listed) == public - {"__version__", "reference"}


def test_the_gallery_has_every_example():
    shown = re.findall(r"gpucoag run examples/(\S+)", (DOCS / "gallery.md").read_text())
    assert set(shown) == {path.name for path in EXAMPLES.glob("*.toml")}
