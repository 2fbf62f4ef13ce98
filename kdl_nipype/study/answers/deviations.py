"""`kdl deviations`: where each scan lies outside the range of the controls."""

from typing import Any

import numpy as np
import pandas as pd

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.labelling.verdicts import FOUND
from kdl_nipype.report.painting import Painting
from kdl_nipype.runtime.progress import progress
from kdl_nipype.runtime.run import Run
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.statistics.design import Design
from kdl_nipype.statistics.normative import Controls, Range
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers import charts, methods, words
from kdl_nipype.study.answers.answer import (
    Anatomy,
    Answer,
    Plate,
    heading,
    rows_of,
    strongest,
    tidy,
)
from kdl_nipype.study.answers.cautions import left_out_in_words, warn_of_counts
from kdl_nipype.study.answers.controls import (
    check_enough,
    controls_by,
    predictable,
    rule_of,
)
from kdl_nipype.study.answers.measurements import Block, Measurements
from kdl_nipype.study.answers.terms import term_of

_PLACES = "first_node", "last_node", "peak_node"
_COLUMNS = ["map", "name", "z", *_PLACES[:2], "p", "p_fwe", "peak_node", "value", "expected"]
_COLUMNS += ["status", "found_in_controls"]
# The most figures of bundles, and of brains, in a report. Chosen, to keep it under 10 MB.
_MOST_CHARTS, _MOST_BRAINS = 600, 50


class Deviations(Answer):
    """What `Study.deviations` returns.

    Attributes
    ----------
    bundles : DataFrame
        ``deviations.tsv``: a row for each scan that is no control, each map and each bundle.
    """

    command = "deviations"

    def __init__(
        self,
        data: Measurements,
        anatomy: Anatomy,
        run: Run,
        *,
        controls: Any,
        adjust: list[str],
        adjust_global: bool,
    ) -> None:
        self._anatomy, self._whole, self._notes = anatomy, data.whole, []
        scans, titles = data.scans, list(data.scans.variables)
        rule, terms = rule_of(controls, titles), [term_of(text, titles) for text in adjust]
        used = scans.having((t for term in terms for t in term), np.ones(len(scans), bool))
        is_control = controls_by(rule, scans) & used
        if not is_control.any() or is_control[used].all():
            raise InputError(
                f"{'every' if is_control.any() else 'no'} usable scan is a control by "
                f"{words.rule(rule)}; there must be both controls and others"
            )
        used = predictable(scans, terms, is_control, used)
        people = np.unique(scans.people[used], return_inverse=True)[1]
        design = Design(scans.variables[used], people, (), terms)
        self._controls, self._names = Controls(is_control[used], people), scans.names[used]
        covariates = design.covariates()
        check_enough(self._controls, covariates.shape[1] + bool(adjust_global))
        self._note(f"Controls, by {words.rule(rule)}: {words.sample(people[is_control[used]])}")
        self._note(f"Others: {words.sample(people[~is_control[used]])}")
        for variable in design.variables.values():
            self._note(variable.described(people))
        self._note(left_out_in_words(data, used, np.where(is_control, "controls", "others")[used]))
        warn_of_counts(data, is_control, used & ~is_control)

        self._covariates = dict.fromkeys(data.maps, covariates)
        for name in data.maps if adjust_global else ():
            levels = data.levels(name, is_control)[used]
            self._covariates[name] = np.column_stack([covariates, levels])
        self._blocks = data.of_scans(used)
        self._ranges: dict[tuple[str, str], Range] = {}
        table = self._scored(data, used)
        self._counts = _counts(table, len(self._names))
        table = table[~self._controls.is_control[table["scan"]]]
        self._rows = tidy(table.assign(who=self._names[table["scan"]]), whole=self._whole)
        ids = scans.ids[used].iloc[self._rows["scan"]].reset_index(drop=True)
        self.bundles = ids.join(self._rows[_COLUMNS])
        self._check_coverage(data.maps)
        self._record = run.record()
        self._record["parameters"] = {
            "controls": rule, "adjust": adjust, "adjust_global": bool(adjust_global),
            "maps": data.maps, "whole": data.whole, "bundles": data.bundles,
        }  # fmt: skip
        self._record["controls"] = scans.names[is_control].tolist()
        self._methods = methods.of_deviations(self._controls, self._record, data.has_statuses)

    @property
    def sentences(self) -> list[str]:
        """A sentence on all scans, and one for each that has a flagged bundle."""
        is_control = self._controls.is_control
        own, usual = self._counts[~is_control], self._counts[is_control]
        found = [words.all_scans(own, usual, list(self._names[~is_control]))]
        for scan, rows in self._findings().items():
            sides = list(map(self._anatomy.side, rows.loc[rows["z"].isna(), "name"]))
            found.append(words.scan(self._names[scan], own.loc[scan], usual, sides))
        return found

    def _scored(self, data: Measurements, used: np.ndarray) -> pd.DataFrame:
        """Return the rows of all scans, the controls too. A study without maps has the map ""."""
        controls, statuses = self._controls, data.statuses[used]
        p_missing = controls.rarity_of_missing(statuses == FOUND, data.sizes[used])
        shares = controls.weights @ (statuses == FOUND) / controls.n_people
        blocks = list(self._blocks.values())
        with progress("Scoring", len(blocks), "bundles") as bar:

            def score(one: slice) -> dict[str, np.ndarray]:
                bar.update()
                return self._peaks(blocks[one.start])

            peaks = dict(zip(self._blocks, map_slices(score, len(blocks), 1), strict=True))
        names = {name: [one.name for one in data.of_map(name)] for name in data.maps}
        scores = [np.column_stack([peaks[m, b]["score"] for b in own]) for m, own in names.items()]
        *corrected, missing_fwe = controls.corrected(scores, p_missing)
        for (name, own), one, p_fwe in zip(names.items(), scores, corrected, strict=True):
            for bundle, p, fwe in zip(own, controls.rarity(one).T, p_fwe.T, strict=True):
                peaks[name, bundle] |= {"p": p, "p_fwe": fwe}
        labels, parts = {name: label for label, name in enumerate(data.bundles)}, []
        for (name, bundle), found in (peaks or {("", b): {} for b in data.bundles}).items():
            label = labels[bundle]
            p = np.fmin(found.get("p", np.nan), p_missing[:, label])
            p_fwe = np.maximum(np.fmin(found.get("p_fwe", np.nan), missing_fwe[:, label]), p)
            about = {"map": name, "name": bundle, "scan": np.arange(len(p)), "p": p, "p_fwe": p_fwe}
            about |= {"status": statuses[:, label], "found_in_controls": shares[label]}
            parts.append(pd.DataFrame(found | about))
        return (
            pd.concat(parts).reindex(columns=["scan", *_COLUMNS]).sort_values("scan", kind="stable")
        )

    def _peaks(self, block: Block) -> dict[str, np.ndarray]:
        covariates, (_, _, nodes, values) = self._covariates[block.map], block
        usual = self._controls.range_of(values, covariates)
        score, *places = self._controls.peaks(values, nodes, covariates, usual)
        at = np.arange(len(score)), places[-1]
        columns = {"z": (values[at] - usual.expected[at]) / usual.sd[at]}
        columns |= {"value": values[at], "expected": usual.expected[at]}
        columns |= {title: nodes[own] for title, own in zip(_PLACES, places, strict=True)}
        columns["score"] = score
        return {title: np.where(np.isnan(score), np.nan, one) for title, one in columns.items()}

    def _check_coverage(self, maps: list[str]) -> None:
        rows = self._rows
        if maps and rows["p"].isna().all():
            raise InputError(
                "nothing can be scored, since the scans have no values where enough controls have "
                "some that vary; check the study's values"
            )
        for name in maps:
            counts = rows[rows["map"] == name].groupby("scan")["z"].count()
            if not counts.all():
                warn(
                    f"{some_of(self._names[counts.index[counts == 0]], 10)}: no {name} to compare "
                    "with the controls', so only missing bundles can be flagged"
                )

    def _findings(self) -> dict[int, pd.DataFrame]:
        """Return each scan's flagged rows, the strongest first.

        Scans that lack more bundles than any control come before the others.
        """
        rows = self._rows[self._rows["p"] <= ALPHA]
        rows = rows.iloc[np.lexsort((-rows["z"].abs(), rows["p"], rows["p_fwe"]))]
        rows = rows[rows["z"].notna() | ~rows.duplicated(["scan", "name"])]
        missing = self._counts["missing"]
        most = missing[self._controls.is_control].max()
        scans = rows.groupby("scan", sort=False)
        return dict(sorted(scans, key=lambda scan: missing[scan[0]] <= most))

    def plate(self, scan: str, bundle: str, map: str | None = None) -> Plate:
        """Return one scan's values in one bundle on the controls' range, for `plotting` to draw."""
        if not self._blocks:
            raise InputError("the study has no map to draw; run kdl profile first, or give --whole")
        rows = rows_of(self._rows, who=scan, name=bundle, map=map)
        return self._plate(strongest(rows))

    def _plate(self, row: Any) -> Plate:
        scan, who, name, bundle = (row[title] for title in ("scan", "who", "map", "name"))
        block = self._blocks[name, bundle]
        if (name, bundle) not in self._ranges:  # only the last is kept, since they are large
            found = self._controls.range_of(block.values, self._covariates[name])
            self._ranges = {(name, bundle): found}
        usual = Range(*(one[scan] for one in self._ranges[name, bundle]))
        rows = pd.DataFrame([row] * int(row["p"] <= ALPHA), columns=row.index)
        if self._whole:
            chart = charts.among_controls(block, scan, who, usual, self._controls.is_control)
        else:
            chart = charts.on_band(block, scan, who, usual, rows, self._anatomy.axis(bundle))
        return Plate((who, name, bundle), f"{who}. {heading(bundle, name)}: {name}", [chart])

    def brain(self, scan: str | None = None) -> Plate:
        """Return a scan's flagged stretches on the centrelines, each in its strongest map."""
        who = strongest(rows_of(self._rows, who=scan))["who"]
        rows = self._rows[(self._rows["who"] == who) & (self._rows["p"] <= ALPHA)]
        values: dict[str, np.ndarray] = {}
        missing = list(dict.fromkeys(rows.loc[rows["z"].isna(), "name"]))
        for row in rows.dropna(subset="z").sort_values("p", ascending=False).itertuples():
            nodes = self._blocks[row.map, row.name].nodes
            inside = self._whole or (nodes >= row.first_node) & (nodes <= row.last_node)
            painted = np.where(inside, np.full(len(nodes), row.z), np.nan)
            values |= dict.fromkeys(self._anatomy.measured(row.map, row.name), painted)
        painting = Painting(self._anatomy.lines(), values, "z at the peak", missing)
        return Plate((who, "brain"), f"{who}: bundles with p ≤ {ALPHA}", painting)

    def _plates(self) -> list[Plate]:
        if not (findings := self._findings()):
            return []
        rows = pd.concat(findings.values()).dropna(subset="z").nsmallest(_MOST_CHARTS, "p")
        plates = [self._plate(row) for _, row in rows.sort_values(["map", "name"]).iterrows()]
        brains = list(findings)[:_MOST_BRAINS] if self._anatomy.centrelines else []
        return [*map(self.brain, self._names[brains]), *plates]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"deviations.tsv": self.bundles}

    def _page(self) -> dict[str, Any]:
        verdict, *sentences = self.sentences
        findings = self._findings()
        scans = [
            {
                "name": self._names[scan],
                "sentence": sentence,
                "findings": [(row, words.deviation(row)) for row in rows.itertuples()],
            }
            for (scan, rows), sentence in zip(findings.items(), sentences, strict=True)
        ]
        others = np.flatnonzero(~self._controls.is_control)
        return {
            "title": "Deviations from the controls",
            "verdict": verdict,
            "scans": scans,
            "unflagged": [self._names[scan] for scan in others if scan not in findings],
            "n_controls": self._controls.n_people,
            "methods": self._methods,
        }


def _counts(table: pd.DataFrame, n_scans: int) -> pd.DataFrame:
    """Return how many of each scan's profiles were scored and flagged, and its missing bundles."""
    scored, flagged = table["z"].notna(), table["p"] <= ALPHA
    missing = table[flagged & ~scored].drop_duplicates(["scan", "name"])
    rows = {"scored": table[scored], "flagged": table[flagged & scored], "missing": missing}
    counts = {title: np.bincount(own["scan"], minlength=n_scans) for title, own in rows.items()}
    return pd.DataFrame(counts).assign(p_fwe=table.groupby("scan")["p_fwe"].min())
