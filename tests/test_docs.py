"""The manual's snippets and the notebook run, its links lead somewhere, and it lists everything."""

import doctest
import re
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import fnpde
from fnpde.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=name_of)
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for snippet in snippets(page):
        exec(compile(snippet, page.name, "exec"), namespace)
    failed = {
        name
        for name, each in namespace.items()
        if isinstance(each, fnpde.Solution) and not each.converged
    }
    assert failed <= {"stopped", "saved"}
    written = re.findall(r'fnpde\.(?:save|plot)\([^"\n]*"([\w.]+\.\w+)"', "".join(snippets(page)))
    assert [name for name in written if not Path(name).stat().st_size] == []


def test_the_tutorial_runs_on_two_ranks(launch, tmp_path):
    (tmp_path / "tour.py").write_text("\n".join(snippets(ROOT / "docs" / "tutorial.md")))
    result = launch(sys.executable, "tour.py", ranks=2, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("<Solution of monge-ampere by the default method, converged") == 2


def test_the_notebook_shows_pictures_and_a_summary(tmp_path):
    notebook = nbformat.read(ROOT / "demos" / "notebook.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=200)
    mesh, summary, picture = (cell.outputs[-1].data for cell in notebook.cells if "outputs" in cell)
    assert len(mesh["image/png"]) > 5000
    assert len(picture["image/png"]) > 5000
    assert re.fullmatch(r"<Solution of obstacle .*, converged: .*>", summary["text/plain"])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([\w./-]+)[^)]*\)", page.read_text())
    assert [each for each in targets if not (page.parent / each).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    pages = map(name_of, (ROOT / "docs").glob("*.md"))
    assert [page for page in pages if page not in readme] == []


def test_the_reference_names_all_that_is_public(capsys):
    reference = (ROOT / "docs" / "reference.md").read_text()
    main(["--help"])
    commands = re.findall(r"^    (\w+)", capsys.readouterr().out, flags=re.MULTILINE)
    names = [*fnpde.__all__, *fnpde.meshes.__all__, *(f"fnpde {each}" for each in commands)]
    assert [name for name in names if f"`{name}" not in reference] == []
    assert all(getattr(fnpde, name) for name in fnpde.__all__)


def example_of(name):
    examples = doctest.DocTestParser().get_examples(getattr(fnpde, name).__doc__)
    return "".join(each.source for each in examples)


@pytest.mark.parametrize(
    "name", [name for name in fnpde.__all__ if name[0].isupper() or example_of(name)]
)
def test_help_shows_an_example_that_runs_as_it_is(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(example_of(name).splitlines()) >= 3
    exec(example_of(name), {"fnpde": fnpde})
