"""What the answers of both commands share: their record, their printing and their folder."""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from kdl_nipype.atlases.lookup import label_of
from kdl_nipype.atlases.titles import title_of
from kdl_nipype.errors import InputError, UnknownNameError, some_of
from kdl_nipype.io.text import read_json, safe_file_names
from kdl_nipype.io.text.frames import html_of, write_frame
from kdl_nipype.io.text.node_tables import rounded
from kdl_nipype.report.charts import Chart, node_axis
from kdl_nipype.report.painting import Painting
from kdl_nipype.report.rendering import render
from kdl_nipype.report.sheets import chart_sheet, painting_sheet
from kdl_nipype.results.target import files_besides
from kdl_nipype.runtime.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.runtime.progress import tracked
from kdl_nipype.study.answers.measurements import LATERALITY

_log = logging.getLogger(__name__)

_TABLES = "tests.tsv", "findings.tsv", "contrasts.tsv", "deviations.tsv"
ENTRIES = *_TABLES, "report.html", "provenance.json", "figures"
# How many findings an answer prints. Chosen.
_MOST_PRINTED = 10


class Anatomy(NamedTuple):
    """By a bundle's name, where the study tells: its centreline, direction and right twin."""

    centrelines: Mapping[str, np.ndarray]
    directions: Mapping[str, str]
    twins: Mapping[str, str]

    def side(self, name: str) -> str | None:
        """Return "left" or "right" for a bundle of a pair."""
        return "left" if name in self.twins else "right" if name in self.twins.values() else None

    def measured(self, measure: str, name: str) -> list[str]:
        """Return the bundles that a row is about: both twins for a laterality index."""
        is_pair = measure.startswith(LATERALITY) and name in self.twins
        return [name, self.twins[name]] if is_pair else [name]

    def axis(self, name: str) -> str:
        """Return the title of the axis of a bundle's nodes."""
        return node_axis(self.directions[name]) if name in self.directions else "node"

    def lines(self) -> Mapping[str, np.ndarray]:
        """Return the centrelines, which there must be."""
        if not self.centrelines:
            raise InputError("the study has no centrelines to paint; kdl group writes them")
        return self.centrelines


class Plate(NamedTuple):
    """A figure: charts side by side, or the brain. `key` names its file, and finds it in a page."""

    key: tuple[str, ...]
    title: str
    content: list[Chart] | Painting


class Answer:
    """A subclass has `sentences` of its findings, and gives its tables, figures and page."""

    command: ClassVar[str]  # it also names the template of the page
    _whole: bool
    _anatomy: Anatomy
    _notes: list[str]
    _record: dict[str, Any]

    @property
    def sentences(self) -> list[str]:
        """The findings in words, the strongest first."""
        raise NotImplementedError

    def save(self, folder: AnyPath, *, force: bool = False) -> Path:
        """Write the tables, the figures and ``report.html``, and return the folder's path.

        Parameters
        ----------
        folder : path
            The folder to write into.
        force : bool
            Replace an answer that is there already.
        """
        check_answer_target(folder, force=force)
        plates = self._plates()
        figures: dict[tuple[str, ...], dict[str, str]] = {}
        stems = safe_file_names("_".join(filter(None, one.key)).replace(" ", "_") for one in plates)
        with staged_folder(folder, ENTRIES, force=force, spared=_users_figures) as staged:
            for name, table in self._tables().items():
                write_frame(staged / name, table, "\t")
            (staged / "figures").mkdir()
            for stem, plate in zip(stems, tracked("Drawing", plates, "figures"), strict=True):
                draw: Any = painting_sheet if isinstance(plate.content, Painting) else chart_sheet
                svg, file = draw(plate.title, plate.content), f"figures/{stem}.svg"
                (staged / file).write_bytes(svg)
                figures[plate.key] = {
                    "id": f"figure-{len(figures)}",
                    "file": file,
                    "svg": svg.decode(),
                }
            record = self._record | {"figures": [one["file"] for one in figures.values()]}
            (staged / "provenance.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
            shared = {"figures": figures, "notes": self._notes, "warnings": record["warnings"]}
            page = render(f"{self.command}.html", whole=self._whole, **shared, **self._page())
            (staged / "report.html").write_bytes(page)
        return Path(folder)

    def __str__(self) -> str:
        lines = self.sentences
        if (more := len(lines) - _MOST_PRINTED) > 1:
            lines = [*lines[:_MOST_PRINTED], f"The report has {more} more."]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}\n  " + str(self).replace("\n", "\n  ") + ">"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{html_of(next(iter(self._tables().values())))}"

    def _note(self, text: str) -> None:
        """Say what was assumed, now and in the report."""
        self._notes.append(text)
        _log.info("%s", text)

    def _tables(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError

    def _plates(self) -> list[Plate]:
        raise NotImplementedError

    def _page(self) -> dict[str, Any]:
        raise NotImplementedError


def check_answer_target(folder: AnyPath, *, force: bool) -> None:
    """Refuse a folder in which an answer would replace anything but, with `force`, another one."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError(f"{folder}: is a file; give the name of a folder")
    if present := [name for name in ENTRIES if os.path.lexists(Path(folder, name))]:
        if _figures_in(Path(folder)) is None:
            raise InputError(
                f"{folder}: holds {present[0]}, but no answer of kdl; choose another folder"
            )
        if not force:
            raise InputError(
                f"{folder}: holds an answer already; replace it with --force, or choose another"
            )
    check_target(Path(folder, ENTRIES[0]), force=force)  # the folder may be a broken link


def heading(name: str, measure: str = "") -> str:
    """Return a bundle's title. A laterality index is of the bundle and its twin."""
    title = title_of(name)
    if measure.startswith(LATERALITY):
        return title.sideless if title.sideless != name else f"{name} and its twin"
    return title.text


def rows_of(table: pd.DataFrame, **wanted: str | None) -> pd.DataFrame:
    """Return the rows with these values, of which there must be some. None stands for any."""
    for title, value in wanted.items():
        if value is not None:
            cells = list(table[title].unique())
            if title == "name":
                value = cells[label_of(cells, str(value))] if cells else value
            if str(value) not in cells:
                raise UnknownNameError(f"the answer has no {value!r}; it has {some_of(cells, 8)}")
            table = table[table[title] == str(value)]
    return table


def strongest(rows: pd.DataFrame) -> pd.Series:
    """Return the row with the least p_fwe, and among equals the least p."""
    return rows.iloc[np.lexsort((rows["p"], rows["p_fwe"]))[0]]


def tidy(table: pd.DataFrame, *, whole: bool) -> pd.DataFrame:
    """Round a table's numbers as its file has them. A whole bundle's measure has no node."""
    for title, cells in table.items():
        if str(title).endswith("node"):
            table[title] = (cells.where(~cells.notna()) if whole else cells).astype("Int64")
        elif cells.dtype.kind == "f":
            table[title] = np.array(rounded(cells.to_numpy()), float)
    return table.reset_index(drop=True)


def _figures_in(folder: Path) -> set[Path] | None:
    """Return the figures that the answer in a folder lists, or None if it holds no answer."""
    with suppress(InputError, LookupError, TypeError):
        return {folder / name for name in read_json(folder / "provenance.json")["figures"]}
    return None


def _users_figures(folder: Path) -> list[Path]:
    return files_besides(_figures_in(folder) or (), folder / "figures")
