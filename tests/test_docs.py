import importlib
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), str(page), "exec"), {"__name__": "example"})


def test_examples_use_public_names_only():
    code = "\n".join(example for page in PAGES for example in examples(page))
    packages = "analytic|abm|scenarios|empirics"
    assert not re.findall(rf"(?:from|import) (?:{packages})\.\w+", code)
    used = re.findall(rf"\b({packages})\.(\w+)", code)
    for package, names in re.findall(rf"from ({packages}) import (.*)", code):
        used += [(package, name) for name in names.split(", ")]
    assert used and not [(p, n) for p, n in used if n not in importlib.import_module(p).__all__]


def test_links_lead_somewhere():
    broken = [
        (page.name, link)
        for page in PAGES
        for link in re.findall(
            r"\]\(([\w./-]+\.(?:md|png|ipynb|toml|py|cff))", page.read_text("utf-8")
        )
        if not (page.parent / link).exists()
    ]
    assert not broken


@pytest.mark.parametrize("name", ["moments.md", "reference.md"])
def test_generated_pages_are_current(name):
    updated = runpy.run_path(str(ROOT / "docs" / "update_pages.py"))["updated"]
    page = (ROOT / "docs" / name).read_text("utf-8")
    emptied = re.sub(r"(<!-- From here .*?-->\n).*(<!-- End of)", r"\1\2", page, flags=re.S)
    assert emptied != page
    assert updated(name, emptied) == page, "run python docs/update_pages.py"


def test_the_reference_has_every_public_name_and_command():
    import tradeladder
    from scenarios.cli import app

    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    headings = set(re.findall(r"^### (\w[\w -]*)", page, re.M))
    commands = {f"tradeladder {command.name}" for command in app.registered_commands}
    assert {*tradeladder.__all__, *commands} - headings == {"__version__"}


def test_the_notebook_is_the_tutorial_and_runs():
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    tutorial = examples(ROOT / "docs" / "tutorial.md")
    assert [cell.source for cell in code] == [example.strip() for example in tutorial]
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": ROOT}}).execute()
    assert all(cell.outputs for cell in code)


def test_the_walk_from_the_starter_to_a_policy(tradeladder):
    text = (ROOT / "docs" / "own-model.md").read_text("utf-8")
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        lines = block.splitlines(keepends=True)
        if kind == "toml":
            Path("fit.toml").write_text(block)
        elif kind == "diff":
            old, new = ("".join(one[1:] for one in lines if one[0] != sign) for sign in "+-")
            model = Path("mine.py").read_text("utf-8")
            assert old in model
            Path("mine.py").write_text(model.replace(old, new), "utf-8")
        for line in lines if kind == "sh" else ():
            done = tradeladder(*line.split()[1:], "--json")
            assert done.status == 0, done.err
            if "calibrate" in line:
                assert done.json["distance"] < 1e-6
    assert [row["profit_tax"] for row in done.json["best"]] == [0.4, 0]
