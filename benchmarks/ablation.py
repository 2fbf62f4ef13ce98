"""What each rule of `auto` is worth: the same scores with one rule at a time switched off."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks import protocols
from benchmarks.datasets import FIVE_SETS, Labelled, broad_sets, further_sets, load
from benchmarks.measuring import table
from benchmarks.stability import joins, mean_agreement
from kdl_nipype import KernelBundles

# For each row, the names in `kdl_nipype` to replace, and the values that switch the rule off.
RULES: dict[str, dict[str, object]] = {
    "none": {},
    "long bundles may be wider": {"training.auto.partition._LENGTH_SHARE": 0.0},
    "the cut falls as bundles crowd": {
        "training.auto.merging._CROWDING_POWER": 0.0,
        "training.auto.merging._CUT_HEIGHT": 0.38,  # its height among 30 bundles
    },
    "lines move after the consensus": {"training.auto.consensus._REASSIGNMENTS": 0},
    "the hemispheres stay apart": {
        "training.auto.hemispheres._PENALTY": 0.0,
        "training.auto.hemispheres._MIXED_SHARE": 2.0,
    },
    "a broad sheet stays whole": {"training.auto.sheets._MIN_SHARE": 2.0},
}


def run() -> None:
    groups = {
        "five sets": [load(name) for name in FIVE_SETS],
        "further sets": list(further_sets().values()),
        "broad sets": list(broad_sets().values()),
        "marmoset": [load("marmoset_10")],
    }
    header = ["switched off", *groups, "people: tracts", "seeds", "least", "joins", "bundles"]
    table("ARI with the count / with no option", header, _rows(groups))


def _rows(groups: Mapping[str, list[Labelled]]) -> Iterator[list[object]]:
    for rule, replacements in RULES.items():
        with ExitStack() as stack:
            for name, value in replacements.items():
                stack.enter_context(patch(f"kdl_nipype.{name}", value))
            yield [rule, *map(_both_ways, groups.values()), *_people()]


def _both_ways(sets: Iterable[Labelled]) -> str:
    def mean_ari(count: Callable[[Labelled], int | None]) -> float:
        found = ((data, KernelBundles(count(data)).cluster(data.streamlines)) for data in sets)
        return float(np.mean([adjusted_rand_score(data.truth, one.labels) for data, one in found]))

    return f"{mean_ari(lambda data: data.n_bundles):.3f} / {mean_ari(lambda _: None):.3f}"


def _people() -> list[object]:
    """Two seeds on each scan, with no option."""
    rows = []
    for scan in protocols.SCANS:
        streamlines = protocols.streamlines(scan)
        runs = [KernelBundles(seed=seed).cluster(streamlines).labels for seed in range(2)]
        rows.append(
            [
                np.mean([protocols.tract_ari(scan, labels) for labels in runs]),
                mean_agreement(runs),
                sum(joins(streamlines, labels) for labels in runs),
                np.mean([labels.max() + 1 for labels in runs]),
            ]
        )
    tracts, seeds, joined, counts = np.transpose(rows)
    return [tracts.mean(), seeds.mean(), seeds.min(), int(joined.sum()), round(counts.mean())]
