"""`kdl compare`: where a map differs between groups, or changes with a score."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.options import Resampling
from kdl_nipype.report.painting import Painting
from kdl_nipype.runtime.run import Run
from kdl_nipype.statistics.bootstrap import Family, bootstrap
from kdl_nipype.statistics.design import Design
from kdl_nipype.statistics.variables import as_text
from kdl_nipype.statistics.windows import ALPHA, stretches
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
from kdl_nipype.study.answers.cautions import left_out_in_words, warn_of_bias
from kdl_nipype.study.answers.measurements import Block, Measurements
from kdl_nipype.study.answers.terms import term_of

_FINDING = ["map", "name", "first_node", "last_node", "peak_node", "effect", "p_fwe"]
_FINDING += ["ci_low", "ci_high", "n", "contrast"]


class Comparison(Answer):
    """What `Study.compare` returns.

    Attributes
    ----------
    tests : DataFrame
        ``tests.tsv``: a row for each map, bundle and node.
    findings : DataFrame
        ``findings.tsv``: a row for each stretch with a ``p_fwe`` of 0.05 or less.
    contrasts : DataFrame
        The rows of `tests` for every contrast. Of several, `tests` has each node's strongest.
    """

    command = "compare"

    def __init__(
        self,
        data: Measurements,
        anatomy: Anatomy,
        run: Run,
        settings: Resampling,
        *,
        test: str,
        baseline: Any,
        adjust: list[str],
        adjust_global: bool,
    ) -> None:
        self._anatomy, self._whole, self._notes = anatomy, data.whole, []
        if not data.blocks:
            raise InputError("the study has no map to test; run kdl profile first, or give --whole")
        scans, titles = data.scans, list(data.scans.variables)
        tested, *covariates = (term_of(text, titles) for text in (test, *adjust))
        used = scans.without(~data.measured(), np.ones(len(scans), bool), "no values")
        used = scans.having((title for term in (tested, *covariates) for title in term), used)
        people = np.unique(scans.people[used], return_inverse=True)[1]
        baseline = None if baseline is None else as_text(baseline)
        if "sessionID" in tested and f"ses-{baseline}" in set(scans.variables["sessionID"]):
            baseline = f"ses-{baseline}"
        design = self._design = Design(scans.variables[used], people, tested, covariates, baseline)
        self._note(words.sample(people))
        for variable in design.variables.values():
            self._note(variable.described(people))
        self._contrasts = {contrast.name: contrast for contrast in design.contrasts()}
        self._note(f"Tested: {some_of(self._contrasts, 15)}.")
        self._groups = charts.groups_of(design)
        is_grouped = all(factor.levels for factor in design.factors)
        groups = np.array(self._groups.values()) if is_grouped else None
        self._note(left_out_in_words(data, used, groups))
        warn_of_bias(data, used, list(self._contrasts.values()))

        self._blocks = data.of_scans(used)
        levels = {name: data.levels(name, used)[used] for name in data.maps if adjust_global}
        self.contrasts = self._tested(data.maps, levels, settings)
        self._check_coverage()
        self.tests = _strongest(self.contrasts, len(self._contrasts))
        findings = pd.DataFrame(_stretches(self.contrasts), columns=[*_FINDING, "t"])
        order = np.lexsort(
            (-findings["t"].abs().to_numpy(float), findings["p_fwe"].to_numpy(float))
        )
        self.findings = tidy(findings.iloc[order][_FINDING], whole=self._whole)
        self._record = run.record()
        self._record["parameters"] = {
            "test": test, "baseline": baseline, "contrasts": list(self._contrasts),
            "adjust": adjust,
            "adjust_global": bool(adjust_global), "maps": data.maps, "whole": data.whole,
            "bundles": data.bundles, "n_resamples": settings.n_resamples, "seed": settings.seed,
        }  # fmt: skip
        self._record["scans"] = scans.names[used].tolist()
        self._methods = methods.of_comparison(design, self._record, data.has_statuses)

    @property
    def sentences(self) -> list[str]:
        """The findings in words, the strongest first; or that there are none."""
        rows = self.findings.itertuples()
        found = [words.finding(row, self._contrasts[row.contrast]) for row in rows]
        return found or [words.no_finding(self._design.tested, self.contrasts["p_fwe"].min())]

    def _tested(
        self, maps: list[str], levels: dict[str, np.ndarray], settings: Resampling
    ) -> pd.DataFrame:
        families, keys = [], []
        for title, contrast in self._contrasts.items():
            for name in maps:
                blocks = [block for block in self._blocks.values() if block.map == name]
                model = contrast.model
                if levels:
                    model = replace(model, others=np.column_stack([model.others, levels[name]]))
                _, _, nodes, values = zip(*blocks, strict=True)
                families.append(Family(model, nodes, values))
                keys += [(block, title) for block in blocks]
        results = bootstrap(families, settings.n_resamples, settings.seed, len(self._contrasts))
        parts = [
            {"map": _all(block, block.map), "name": _all(block, block.name), "node": block.nodes}
            | numbers
            | {"contrast": _all(block, title)}
            for (block, title), numbers in zip(keys, results, strict=True)
        ]
        table = {title: np.concatenate([part[title] for part in parts]) for title in parts[0]}
        return tidy(pd.DataFrame(table), whole=self._whole)

    def _check_coverage(self) -> None:
        counts = self.contrasts.groupby("name", sort=False)["p"].count()
        reason = "a node needs values that vary, and two people in each group"
        if not counts.any():
            raise InputError(f"nothing can be tested, since {reason}; check the study's values")
        for own in counts, self.contrasts.groupby("map", sort=False)["p"].count():
            if not own.all():
                warn(f"not tested, since {reason}: {some_of(own.index[own == 0])}")
        noun, total = "measures" if self._whole else "nodes", len(self.contrasts)
        size = f"{counts.sum() // len(self._contrasts):,} of {total // len(self._contrasts):,}"
        self._note(f"{size} {noun} could be tested, in {np.count_nonzero(counts)} bundles.")

    def plate(self, bundle: str, map: str | None = None, contrast: str | None = None) -> Plate:
        """Return the groups' values in one bundle, beside the effect, for `plotting` to draw."""
        rows = rows_of(self.contrasts, name=bundle, map=map, contrast=contrast)
        name, bundle, contrast = strongest(rows)[["map", "name", "contrast"]]
        block, key = self._blocks[name, bundle], (name, bundle, str(contrast))
        if self._whole:
            content = [charts.scatter(block, self._design, self._groups)]
        else:
            rows, found = (_rows(table, key) for table in (rows, self.findings))
            content = charts.comparison(
                block, self._groups, rows, found, self._anatomy.axis(bundle)
            )
        return Plate(key, f"{heading(bundle, name)}: {name}", content)

    def brain(self, map: str | None = None, contrast: str | None = None) -> Plate:
        """Return the significant effects on the centrelines, for `plotting` to draw."""
        best = strongest(rows_of(self.contrasts, map=map, contrast=contrast))
        name, contrast = str(best["map"]), str(best["contrast"])
        rows = self.contrasts[(self.contrasts["map"] == name) & (self.contrasts["p_fwe"] <= ALPHA)]
        values = {}
        for bundle, own in rows[rows["contrast"] == contrast].groupby("name"):
            nodes = self._blocks[name, bundle].nodes
            values[bundle] = np.full(len(nodes), np.nan)
            values[bundle][np.searchsorted(nodes, own["node"].fillna(0))] = own["effect"]
            values |= dict.fromkeys(self._anatomy.measured(name, bundle), values[bundle])
        painting = Painting(self._anatomy.lines(), values, f"{name}, {contrast}")
        return Plate(("brain", name, "", contrast), f"{name}: where p_fwe ≤ {ALPHA}", painting)

    def _plates(self) -> list[Plate]:
        keys = self.findings[["name", "map", "contrast"]].drop_duplicates()
        maps = keys[["map", "contrast"]].drop_duplicates()
        brains = maps.to_numpy() if self._anatomy.centrelines else ()
        return [*(self.brain(*key) for key in brains), *(self.plate(*k) for k in keys.to_numpy())]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"findings.tsv": self.findings, "tests.tsv": self.tests}
        return tables | ({"contrasts.tsv": self.contrasts} if len(self._contrasts) > 1 else {})

    def _page(self) -> dict[str, Any]:
        tested = self.contrasts.dropna(subset="p").sort_values(["p_fwe", "p"], kind="stable")
        return {
            "title": " \N{MULTIPLICATION SIGN} ".join(self._design.tested),
            "findings": list(zip(self.findings.itertuples(), self.sentences, strict=False)),
            "verdict": self.sentences[0],
            "rows": list(tested.drop_duplicates(["map", "name", "contrast"]).itertuples()),
            "heading": heading,
            "alpha": ALPHA,
            "methods": self._methods,
        }


def _all(block: Block, text: str) -> np.ndarray:
    return np.full(len(block.nodes), text, object)


def _strongest(table: pd.DataFrame, n_contrasts: int) -> pd.DataFrame:
    """Return each node's row with the least p_fwe, and among equals the least p."""
    keys = [table[title].to_numpy().reshape(n_contrasts, -1) for title in ("p", "p_fwe")]
    best = np.lexsort(keys, axis=0)[0]
    return table.iloc[best * len(best) + np.arange(len(best))].reset_index(drop=True)


def _stretches(table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for _, rows in table.groupby(["map", "name", "contrast"], sort=False):
        for run in stretches(np.where(rows["p_fwe"] <= ALPHA, np.sign(rows["t"]), 0)):
            own = rows.iloc[run]
            peak, (first, last) = strongest(own), own["node"].iloc[[0, -1]]
            yield dict(peak) | {"first_node": first, "last_node": last, "peak_node": peak["node"]}


def _rows(table: pd.DataFrame, key: tuple[str, str, str]) -> pd.DataFrame:
    return table[(table[["map", "name", "contrast"]] == list(key)).all(axis=1)]
