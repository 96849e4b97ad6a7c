"""Remake the tutorial's outputs, pictures and notebook: `python docs/update_tutorial.py`.

Edit tutorial.md, not the notebook. What a block of Python prints goes in a `text` block after it,
and its figure goes to the file that the picture after it names.
"""

import base64
import io
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode, v4
from PIL import Image

DOCS = Path(__file__).parent
_STEP = re.compile(
    r"^```python\n(?P<code>.*?)\n```\n"
    r"(?:\n```text\n(?P<text>.*?)\n```\n)?"
    r"(?P<picture>\n!\[[^]]*\]\((?P<file>[^)]*)\)\n)?",
    re.DOTALL | re.MULTILINE,
)
_COLORS = 128  # Enough for a chart, in far fewer bytes.


def notebook_of(page: str) -> NotebookNode:
    """The page's prose and code as cells, not yet run."""
    cells = []
    done = 0
    for step in _STEP.finditer(page):
        cells.append(v4.new_markdown_cell(page[done : step.start()].strip()))
        cells.append(v4.new_code_cell(step["code"]))
        done = step.end()
    cells.append(v4.new_markdown_cell(page[done:].strip()))
    cells = [cell for cell in cells if cell.source]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # Random ones would change the file at every run.
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def executed(page: str) -> NotebookNode:
    """The page's notebook with its outputs, from a run in an empty folder."""
    notebook = notebook_of(page)
    with tempfile.TemporaryDirectory() as folder:
        place = {"metadata": {"path": folder}}
        options = {"timeout": 600, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources=place, **options).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in code_cells(notebook):
        # Notices such as matplotlib's on building its font cache depend on the machine.
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    """The cells that run, in order."""
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures(cell: NotebookNode) -> list[NotebookNode]:
    """The data of each figure that a cell drew."""
    return [output.data for output in cell.outputs if "image/png" in output.get("data", {})]


def _printed(cell: NotebookNode) -> str:
    texts = [
        output.text if "text" in output else output.data["text/plain"]
        for output in cell.outputs
        if "image/png" not in output.get("data", {})
    ]
    return "\n".join(line.rstrip() for text in texts for line in text.splitlines())


def with_outputs(page: str, notebook: NotebookNode) -> str:
    """The page, with what the notebook printed after each block of code."""
    cells = iter(code_cells(notebook))

    def step_text(step: re.Match[str]) -> str:
        printed = _printed(next(cells))
        output = f"\n```text\n{printed}\n```\n" if printed else ""
        return f"```python\n{step['code']}\n```\n{output}{step['picture'] or ''}"

    return _STEP.sub(step_text, page)


def picture_files(page: str) -> list[list[Path]]:
    """For each block of code, the picture that follows it, if any."""
    return [[DOCS / step["file"]] if step["file"] else [] for step in _STEP.finditer(page)]


def _smaller(png: bytes) -> bytes:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    packed = io.BytesIO()
    image.quantize(_COLORS, Image.Quantize.MAXCOVERAGE).save(packed, "PNG", optimize=True)
    return packed.getvalue()


def main() -> None:
    """Rewrite the pictures, the notebook and the page."""
    path = DOCS / "tutorial.md"
    page = path.read_text("utf-8")
    notebook = executed(page)
    for cell, files in zip(code_cells(notebook), picture_files(page), strict=True):
        for figure, file in zip(figures(cell), files, strict=True):
            png = _smaller(base64.b64decode(figure["image/png"]))
            file.write_bytes(png)
            figure["image/png"] = base64.b64encode(png).decode()
    nbformat.write(notebook, path.with_suffix(".ipynb"))
    path.write_text(with_outputs(page, notebook), "utf-8", newline="\n")


if __name__ == "__main__":
    main()
