"""`kdl compare`: false findings, power and speed, beside nilearn's `permuted_ols`.

The peer gets what it needs: only the nodes that everyone has, and each scan as a person. The ALS
study set the constants, and the MS study did not.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.mass_univariate import permuted_ols

from benchmarks.datasets import DATA
from benchmarks.measuring import KDL, alternating, command, table
from benchmarks.studies import FURTHER_DESIGNS, NULL_DESIGNS, Made, pool
from kdl_nipype import load_study
from kdl_nipype.runtime.threads import granted_cores, limit_threads
from kdl_nipype.statistics.bootstrap import Family, bootstrap
from kdl_nipype.statistics.design import Design

POOLS = "als", "ms"
# The height of each planted effect in SDs, and its own SD in nodes.
EFFECTS = (1.4, 3), (1.2, 8), (0.8, 30)
# The MS study has far fewer nodes to allow for, so its effects are lower by this factor. The usual
# test then finds about as many in both.
_HEIGHTS = {"als": 1, "ms": 0.6}
_STUDIES, _RESAMPLES = 1000, 199
_SCRIPT = """
import sys, pandas as pd
from nilearn.mass_univariate import permuted_ols
nodes, people = (pd.read_csv(f"{sys.argv[1]}/{name}.csv") for name in ("nodes", "subjects"))
fa = nodes.pivot(index="subjectID", columns=["tractID", "nodeID"], values="fa").dropna(axis=1)
x = pd.get_dummies(people[["age", "gender", "class"]], drop_first=True).to_numpy(float)
permuted_ols(x[:, 2:], fa.to_numpy(), x[:, :2], n_perm=10_000, verbose=0, output_type="dict")
"""


def run() -> None:
    header = ["design", *(f"{name}: {who}" for name in POOLS for who in ("ours", "usual"))]
    table("% of studies with a false finding", header, _false_findings())
    table("% of planted effects that are found", header, _power())
    table("10,000 resamples of the ALS study", ["", "seconds", "x nilearn's time"], _speed())
    table("1,000 subjects and 106 bundles", ["command", "seconds", "peak GB"], _large())


def ours(made: Made, seed: int) -> np.ndarray:
    """Whether each node is a finding. It skips the long tables, which take most of the time."""
    terms = [tuple(text.split(":")) for text in (made.test, *made.adjust)]
    contrasts = Design(made.table, made.table["person"].to_numpy(), terms[0], terms[1:]).contrasts()
    nodes = list(map(np.arange, made.sizes))
    families = [Family(contrast.model, nodes, made.bundles()) for contrast in contrasts]
    p = np.concatenate(
        [one["p_fwe"] for one in bootstrap(families, _RESAMPLES, seed, len(families))]
    )
    return (p <= 0.05).reshape(len(families), -1).any(axis=0)


def usual(made: Made, seed: int, n_resamples: int = _RESAMPLES, n_jobs: int = 1) -> np.ndarray:
    complete = np.isfinite(made.values).all(axis=0)
    terms = (pd.get_dummies(made.table[[t]], drop_first=True) for t in (made.test, *made.adjust))
    columns = np.column_stack(list(terms)).astype(float)
    found = permuted_ols(
        columns[:, :1], made.values[:, complete], columns[:, 1:] if made.adjust else None,
        n_perm=n_resamples, random_state=seed, n_jobs=n_jobs, output_type="dict", verbose=0,
    )  # fmt: skip
    complete[complete] = found["logp_max_t"][0] >= -np.log10(0.05) - 1e-9
    return complete


def false_finding(design: str, name: str, seed: int) -> list[bool]:
    made = (NULL_DESIGNS | FURTHER_DESIGNS)[design](pool(name), np.random.default_rng([1, seed]))
    return [test(made, seed).any() for test in (ours, usual)[: 1 + (design in NULL_DESIGNS)]]


def planted(height: float, width: float, name: str, seed: int) -> list[bool]:
    """An effect is found if a finding lies where it has a fifth of its height."""
    source, random = pool(name), np.random.default_rng([2, seed])
    made, bump = source.draw(random, 24, 24), source.bump(random, width)
    made.values[24:] -= _HEIGHTS[name] * height * bump * source.sd
    return [test(made, seed)[bump > 0.2].any() for test in (ours, usual)]


def _quietly(job: Callable[[int], list[bool]], seed: int) -> list[bool]:
    with limit_threads(1), warnings.catch_warnings(action="ignore"):
        return job(seed)


def _percent(job: Callable[[int], list[bool]]) -> np.ndarray:
    with ProcessPoolExecutor(granted_cores()) as workers:
        found = list(workers.map(partial(_quietly, job), range(_STUDIES), chunksize=25))
    return np.append(100 * np.mean(found, axis=0), np.nan)[:2]


def _rows(jobs: dict[str, Callable[..., list[bool]]], mean: bool) -> Iterator[list[object]]:
    rows = []
    for title, job in jobs.items():
        rows.append(np.concatenate([_percent(partial(job, name)) for name in POOLS]))
        yield [title, *(f"{one:.1f}".replace("nan", "") for one in rows[-1])]
    if mean:
        yield ["mean", *(f"{one:.1f}" for one in np.mean(rows, axis=0))]


def _false_findings() -> Iterator[list[object]]:
    for designs in NULL_DESIGNS, FURTHER_DESIGNS:
        jobs = {design: partial(false_finding, design) for design in designs}
        yield from _rows(jobs, designs is NULL_DESIGNS)


def _power() -> Iterator[list[object]]:
    return _rows({f"{h} SD, {w} nodes": partial(planted, h, w) for h, w in EFFECTS}, True)


def _speed() -> Iterator[list[object]]:
    """FA, adjusted for age and gender. The peer gets its better number of processes."""
    study = load_study(folder := DATA / "studies" / "als")
    wide = study.nodes.pivot(index="subjectID", columns=["tractID", "nodeID"], values="fa")
    people = study.subjects.set_index("subjectID").loc[wide.index]
    made = Made(wide.to_numpy(), [], people, "class", ("age", "gender"))
    jobs = {f"nilearn, {n} processes": partial(usual, made, 0, 10_000, n) for n in (1, 2)}
    jobs["study.compare"] = partial(study.compare, "class", adjust=["age", "gender"], maps="fa")
    with tempfile.TemporaryDirectory() as out:
        flags = "--test", "class", "--adjust", "age", "gender", "--maps", "fa", "--force", "--quiet"
        commands = {
            "nilearn, as a script": partial(command, sys.executable, "-c", _SCRIPT, folder),
            "kdl compare": partial(command, KDL, "compare", folder, "-o", out, *flags),
        }
        for group in jobs, commands:
            times = alternating(group, 5)
            best = min(seconds for name, seconds in times.items() if name.startswith("nilearn"))
            yield from ([name, f"{one:.2f}", f"{one / best:.2f}"] for name, one in times.items())


def _large() -> Iterator[list[object]]:
    """Each bundle is a mixture of the ALS study's profiles, with gaps at its ends and 5% absent."""
    source, random, n = pool("als"), np.random.default_rng(0), 1000
    departures = np.nan_to_num(source.values - source.mean)
    values = source.mean + random.normal(size=(n, 48)) @ departures / 48**0.5
    values = np.hstack([random.permutation(values) for _ in range(6)])[:, :10_600].reshape(
        n, 106, 100
    )
    first, last = random.integers(0, 8, (2, n, 106, 1))
    values[(np.arange(100) < first) | (np.arange(100) > 99 - last)] = np.nan
    values[random.random((n, 106)) < 0.05] = np.nan
    people = pd.DataFrame({"person": np.arange(n), "age": random.uniform(20, 80, n).round()})
    for title, levels in {"group": "ab", "sex": "fm", "site": "pqrs"}.items():
        people[title] = random.choice(list(levels), n)
    with tempfile.TemporaryDirectory() as name:
        study = (
            Made(values.reshape(n, -1).round(5), [100] * 106, people).study().save(Path(name, "s"))
        )
        flags = (
            study,
            "-o",
            Path(name, "out"),
            "--force",
            "--quiet",
            "--adjust",
            "age",
            "sex",
            "site",
        )
        for words in ("compare", "--test", "group"), ("deviations", "--controls", "group=a"):
            seconds, peak = command(KDL, *words, *flags)
            yield [f"kdl {words[0]}", f"{seconds:.0f}", f"{peak:.2f}"]
