"""A command's results as a folder: data, tables, figures and one self-contained page."""

import base64
import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from analytic.core.catalogue import describe_moment
from analytic.core.errors import InputError
from analytic.core.parameters import Parameters
from analytic.core.storage import drafted, is_draft, require_writable, save_dataset, user_path
from analytic.core.version import __version__
from analytic.reporting.tables import (
    flat,
    latex_table,
    recorded_table,
    table_record,
    text_rows,
    write_csv,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTPUTS = Path("outputs")
_CLAIM = ".being-filled"


@dataclass
class Report:
    """What a command found. Keys are file names without their endings, except in `files`.

    Attributes
    ----------
    notes : sentences for the reader.
    tables : printed, shown on the page, and written as CSV and LaTeX.
    appendix : tables that are not printed, such as the parameters.
    datasets : written as netCDF. The first is the result itself, which `load_result` opens.
    files : functions that write any other file, given its path. They run in order.
    warnings : those raised on the way. The page and the first dataset repeat them.
    labels : each moment's label and unit, which the page shows beside its name.
    model : whose catalogue labels any other moment.
    """

    title: str
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    appendix: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, "Figure"] = field(default_factory=dict)
    datasets: dict[str, xr.Dataset] = field(default_factory=dict)
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, tuple[str, str]] = field(default_factory=dict)
    model: Parameters | None = None

    def stored_datasets(self) -> dict[str, xr.Dataset]:
        """The datasets as they are saved: the first also holds the notes, tables and warnings."""
        if not self.datasets:
            return {}
        page = {
            "title": self.title,
            "notes": self.notes,
            "tables": {name: table_record(table) for name, table in self.tables.items()},
            "appendix": {name: table_record(table) for name, table in self.appendix.items()},
        }
        records = {"report": json.dumps(page)}
        if self.warnings:
            records["warnings"] = json.dumps(self.warnings)
        name, dataset = next(iter(self.datasets.items()))
        return self.datasets | {name: dataset.assign_attrs(records)}

    @classmethod
    def from_record(cls, page: Mapping[str, Any]) -> "Report":
        """The notes and tables that `stored_datasets` recorded."""
        return cls(
            page["title"],
            notes=list(page["notes"]),
            tables={name: recorded_table(one) for name, one in page["tables"].items()},
            appendix={name: recorded_table(one) for name, one in page["appendix"].items()},
        )

    def write(self, folder: str | Path) -> Path:
        """Write everything to a new or empty folder, which appears whole or not at all."""
        folder = require_vacant(user_path(folder))
        place = folder.resolve()
        # A folder that exists is kept: it may be a disk of its own or someone's working directory.
        with self._drafted(place if place.exists() else place.parent, folder) as draft:
            if require_vacant(folder).exists():
                _move_contents(draft, folder)
            else:
                try:
                    draft.rename(place)
                except OSError:
                    require_vacant(folder)  # Another command may have just taken it.
                    raise
        return folder

    def write_numbered(self, name: str) -> Path:
        """Write to the first of outputs/NAME-1, outputs/NAME-2, ... that nobody else has taken."""
        with self._drafted(OUTPUTS, OUTPUTS) as draft:
            folders = (OUTPUTS / f"{name}-{number}" for number in itertools.count(1))
            while True:
                folder = next(one for one in folders if not os.path.lexists(one))
                try:
                    return draft.rename(folder)
                except OSError:
                    if not folder.exists():  # Otherwise another command has just taken it.
                        raise

    @contextmanager
    def _drafted(self, parent: Path, target: Path) -> Iterator[Path]:
        with drafted(parent, target) as draft:
            draft.mkdir()
            self._fill(draft)
            yield draft

    def _fill(self, folder: Path) -> None:
        for name, dataset in self.stored_datasets().items():
            save_dataset(dataset, folder / f"{name}.nc")
        for name, table in (self.tables | self.appendix).items():
            write_csv(table, folder / f"{name}.csv")
            (folder / f"{name}.tex").write_text(latex_table(table), encoding="utf-8")
        for name, write in self.files.items():
            write(folder / name)
        images = []
        for name, figure in self.figures.items():
            path = folder / "figures" / f"{name}.png"
            path.parent.mkdir(exist_ok=True)
            figure.savefig(path, dpi=130)
            images.append((heading(name), base64.b64encode(path.read_bytes()).decode()))
        (folder / "report.html").write_text(self._page(images), encoding="utf-8")

    def _page(self, images: list[tuple[str, str]]) -> str:
        import jinja2

        unsaid = [text for text in self.warnings if not any(text in note for note in self.notes)]
        template = resources.files("analytic.reporting").joinpath("report.html").read_text("utf-8")
        return jinja2.Template(template, autoescape=True).render(
            title=self.title,
            notes=[*self.notes, *(f"Warning: {text}" for text in unsaid)],
            tables=self._sections(self.tables),
            appendix=self._sections(self.appendix),
            figures=images,
            version=__version__,
        )

    def _sections(self, tables: dict[str, pd.DataFrame]) -> list[tuple[str, Any]]:
        return [(heading(name), text_rows(self._labelled(one))) for name, one in tables.items()]

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with each moment's plain label and unit beside its name."""
        table = flat(table).copy()
        columns = list(table.columns)
        named = [name for name in ("moment", "target") if name in columns]
        if not named or "label" in columns or "unit" in columns:
            return table
        names = [str(name) for name in table[named[0]]]
        labels = moment_labels(names, self.model) | self.labels
        position = columns.index(named[0])
        table.insert(position + 1, "label", [labels[name][0] for name in names])
        table.insert(position + 2, "unit", [labels[name][1] for name in names])
        return table


def moment_labels(names: Iterable[str], model: Parameters | None) -> dict[str, tuple[str, str]]:
    """Each moment's label and unit in the catalogue."""
    entries = {name: describe_moment(name, model) for name in names}
    return {name: (entry.label, entry.unit) for name, entry in entries.items()}


def heading(name: str) -> str:
    """A file's name as a heading."""
    return name[:1].upper() + name[1:].replace("_", " ")


def name_value_table(values: Mapping[str, Any], kind: str) -> pd.DataFrame:
    """A mapping as a table with columns `kind` and `value`."""
    numeric = all(isinstance(value, float) for value in values.values())
    column = pd.Series(list(values.values()), dtype=float if numeric else object)
    return pd.DataFrame({kind: list(values), "value": column})


def require_vacant(folder: Path) -> Path:
    """Refuse a folder that holds anything or cannot be written, so that no run is lost."""
    if folder.exists() and (not folder.is_dir() or _contents(folder)):
        raise _occupied(folder)
    require_writable(folder)
    return folder


def _contents(folder: Path) -> list[str]:
    return [item.name for item in folder.iterdir() if not is_draft(item)]


def _occupied(folder: Path) -> InputError:
    return InputError(f"{folder} exists and is not an empty folder; choose another with --out")


def _move_contents(draft: Path, folder: Path) -> None:
    """Fill an empty folder with all of a draft or none of it, one writer at a time."""
    claim = folder / _CLAIM
    try:
        claim.mkdir()
    except FileExistsError:
        raise _occupied(folder) from None
    names = []
    try:
        if _contents(folder) != [_CLAIM]:
            raise _occupied(folder)
        names = _contents(draft)
        for name in names:
            (draft / name).rename(folder / name)
    except BaseException:
        for name in set(names) & set(_contents(folder)):
            (folder / name).rename(draft / name)
        raise
    finally:
        claim.rmdir()
