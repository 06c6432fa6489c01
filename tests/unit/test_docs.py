"""The manual's commands, code and links, and the notebooks."""

import re
import shlex

import nbformat
import pytest
from nbclient import NotebookClient

import gpu_narp
from gpu_narp.cli import app
from tests.systems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.long_except("model.md", "methods.md")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_code_run(page, cli, no_html, monkeypatch):
    monkeypatch.setattr("gpu_narp.simulation.pool.core_count", lambda: 1)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(code, {})
            continue
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "gpu-narp" and cli(*arguments).out


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))
                for heading in re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == ["changelog.md"]


def test_the_manual_names_every_command_and_name():
    commands = "".join((ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in ("commands", "python"))
    assert all(f"`{name}" in commands for name in gpu_narp.__all__ if name != "__version__")
    assert all(f"`{each.callback.__name__.replace('_', '-')}" in commands for each in app.registered_commands)


def test_help_is_grouped_by_question_and_gives_flags_no_type(cli):
    assert re.search(r"(?s)What is a resource worth\?.*accredit.*What would a change do\?", cli("--help").out)
    names = [[each.callback.__name__.replace("_", "-")] for each in app.registered_commands]
    assert not [name for name in [[], *names] if "bool" in cli(*name, "--help").out.lower()]


def test_the_changelog_and_the_citation_have_this_version():
    assert f"## {gpu_narp.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {gpu_narp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.long
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())}
    assert "text/html" in shown and ("image/png" in shown) == ("plot(" in path.read_text("utf-8"))
