"""The paper's experiments, over ten seeds. The curves go to docs/images/paper.png."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from dipy.segment.clustering import QuickBundles
from dipy.segment.featurespeed import IdentityFeature
from dipy.segment.metric import Metric
from matplotlib.figure import Figure
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, squareform
from sklearn.metrics import silhouette_score

from benchmarks.datasets import load
from benchmarks.measuring import table
from kdl_nipype.analysis.scores import agreement, overlap
from kdl_nipype.geometry.graphs import endpoint_graph
from kdl_nipype.geometry.resampling import ends, pack
from kdl_nipype.options import Learning
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.solvers.alternation import Fit, alternate
from kdl_nipype.solvers.initialisation import spectral_start
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.methods import method_for

SEEDS = range(10)
COUNTS = (5, 8, 10, 12, 15, 20, 30)
PRIORS: dict[str, dict[str, Any]] = {
    "L1": {"method": "gksc", "group_penalty": 0},
    "L1 + manifold": {"method": "manifold"},
    "L1 + L2,1": {"method": "gksc"},
}
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "paper.png"


class Trial:
    """One set under one distance. As in the paper, the methods share its kernel and starts."""

    def __init__(self, name: str, distance: str) -> None:
        data, method = load(name), method_for(Learning(method="ksc", distance=distance))
        self.distance, self.n_bundles = distance, data.n_bundles
        self.sample, _ = method.draw([pack(data.streamlines)])
        self.truth = np.unique(data.truth, return_inverse=True)[1][self.sample.rows]
        self.distances = method.distance.to_landmarks(self.sample, len(self.sample))
        self.kernel = Kernel.from_distances(self.distances)
        self.graph = endpoint_graph(ends(self.sample.lines), Learning().end_radius).tocoo()
        self.start = cache(partial(spectral_start, self.kernel))
        self.fit = cache(self._fit)

    def _fit(self, count: int, seed: int, **options: Any) -> Fit:
        settings = Learning(seed=seed, **options)
        coder, _ = method_for(settings).coder(self.sample, self.kernel)
        return alternate(
            self.kernel, self.start(count, seed), coder, settings.max_iter, settings.tol
        )

    def labels(self, count: int, **options: Any) -> list[np.ndarray]:
        """A labelling per seed; without options, that of spectral clustering."""
        if not options:
            return [self.start(count, seed) for seed in SEEDS]
        return [self.fit(count, seed, **options).codes.argmax(axis=1) for seed in SEEDS]

    def ari(self, labels: np.ndarray) -> float:
        return agreement(labels, self.truth)["ari"]

    def overlap(self, labels: np.ndarray) -> float:
        return overlap(labels, self.graph)

    def scores(self, runs: list[np.ndarray]) -> list[str]:
        """RI, ARI, NARI, silhouette, overlap and the count, as mean (sd)."""
        rows = [
            [
                *agreement(labels, self.truth).values(),
                silhouette_score(self.distances, labels, metric="precomputed"),
                self.overlap(labels),
            ]
            for labels in runs
        ]
        cells = [f"{np.mean(column):.3f} ({np.std(column):.3f})" for column in np.transpose(rows)]
        return [*cells, f"{np.mean([len(set(labels)) for labels in runs]):.1f}"]

    def single_linkage(self) -> np.ndarray:
        tree = hierarchy.linkage(squareform(self.distances, checks=False), "single")
        return hierarchy.fcluster(tree, self.n_bundles, "maxclust")

    def quickbundles(self) -> np.ndarray:
        """At the threshold, found by bisection, that comes nearest the true number of bundles."""
        low, high, runs = 0.0, float(self.distances.max()), []
        for _ in range(7):
            middle = (low + high) / 2
            runs.append(
                QuickBundles(middle, metric=_DipyMetric(self.distance)).cluster(
                    list(self.sample.lines)
                )
            )
            low, high = (middle, high) if len(runs[-1]) > self.n_bundles else (low, middle)
        labels = np.empty(len(self.sample), int)
        for label, cluster in enumerate(min(runs, key=lambda run: abs(len(run) - self.n_bundles))):
            labels[cluster.indices] = label
        return labels


class _DipyMetric(Metric):
    def __init__(self, distance: str) -> None:
        super().__init__(IdentityFeature())
        self.rows = [0, -1] if distance == "endpoints" else slice(None)
        self.reduce = np.ndarray.max if distance == "hausdorff" else np.ndarray.mean

    def are_compatible(self, first: Any, second: Any) -> bool:
        return True

    def dist(self, first: Any, second: Any) -> float:
        apart = cdist(first[self.rows], second[self.rows])
        # The trace only tells QuickBundles which way round to add a line to its centroid.
        return (
            self.reduce(np.concatenate([apart.min(axis=0), apart.min(axis=1)]))
            + 1e-5 * apart.trace()
        )


def run() -> None:
    columns = ["RI", "ARI", "NARI", "silhouette", "overlap", "bundles"]
    with limit_threads(None):
        for name in ("ten_bundles", "hcp842_30"):
            table(f"Methods on {name}", ["distance", "method", *columns], _methods(name))
            trial = Trial(name, "mcp")
            rows = (
                [count, prior, *trial.scores(trial.labels(count, **options))]
                for count in (
                    trial.n_bundles,
                    3 * trial.n_bundles // 2,
                    2 * trial.n_bundles,
                    3 * trial.n_bundles,
                )
                for prior, options in PRIORS.items()
            )
            table(f"Priors on {name}", ["from", "prior", *columns], rows)
            if name == "ten_bundles":
                _curves(trial).savefig(FIGURE, dpi=80)


def _methods(name: str) -> Iterator[list[str]]:
    for distance in ("mcp", "hausdorff", "endpoints"):
        trial = Trial(name, distance)
        runs = {
            "KSC": trial.labels(trial.n_bundles, method="ksc"),
            "KKM": trial.labels(trial.n_bundles, method="kkm"),
            "spectral": trial.labels(trial.n_bundles),
            "single linkage": [trial.single_linkage()],
            "QuickBundles": [trial.quickbundles()],
        }
        yield from ([distance, method, *trial.scores(labels)] for method, labels in runs.items())


def _curves(trial: Trial) -> Figure:
    figure = Figure(figsize=(16, 7.5), layout="constrained")
    panels = iter(figure.subplots(2, 4).flat)

    def panel(
        x_title: str, y_title: str, xs: Sequence[float], curves: dict[str, Callable[[Any], Any]]
    ) -> None:
        axes = next(panels)
        for (name, curve), marker in zip(curves.items(), "osD^v", strict=False):
            values = np.array([list(curve(x)) for x in xs], float)
            axes.errorbar(
                xs,
                values.mean(axis=1),
                values.std(axis=1),
                label=name,
                marker=marker,
                markersize=4,
                capsize=2,
                alpha=0.8,
            )
        axes.set(xlabel=x_title, ylabel=y_title)
        axes.legend(frameon=False)

    def by_count(
        y_title: str, score: Callable[[np.ndarray], float], methods: dict[str, dict[str, Any]]
    ) -> None:
        curves = {
            name: partial(lambda o, m: map(score, trial.labels(m, **o)), options)
            for name, options in methods.items()
        }
        panel("bundles given", y_title, COUNTS, dict(curves))

    def swept(
        option: str, method: str, distance: Callable[[np.ndarray], float]
    ) -> Callable[[float], Any]:
        return lambda x: (
            distance(trial.fit(20, seed, method=method, **{option: x}).codes) for seed in SEEDS
        )

    sparse = {f"KSC, Smax {most}": {"method": "ksc", "sparsity": most} for most in (1, 2, 3)}
    by_count("ARI", trial.ari, {"spectral": {}, "KKM": {"method": "kkm"}, **sparse})
    by_count("ARI", trial.ari, {"spectral": {}, **PRIORS})
    by_count("bundles left", lambda labels: len(set(labels)), {"spectral": {}, **PRIORS})
    by_count("overlap", trial.overlap, {"spectral": {}, **PRIORS})
    weights = swept("lambda1", "gksc", lambda codes: np.count_nonzero(codes) / len(codes))
    panel(
        "lambda1",
        "weights per streamline",
        (0, 0.01, 0.02, 0.05, 0.1, 0.15),
        {"gksc from 20": weights},
    )
    left = swept("group_penalty", "gksc", lambda codes: codes.shape[1])
    panel(
        "group_penalty", "bundles left", (0, 0.3, 0.4, 0.5, 0.62, 0.7, 0.8), {"gksc from 20": left}
    )
    joined = swept(
        "manifold_penalty", "manifold", lambda codes: trial.overlap(codes.argmax(axis=1))
    )
    panel("manifold_penalty", "overlap", (0, 0.25, 0.5, 1, 2), {"manifold from 20": joined})
    axes = next(panels)
    for name, options in {"KSC": {"method": "ksc"}, **PRIORS}.items():
        objective = np.array(trial.fit(20, 0, tol=1e-5, **options).objective)
        axes.plot(np.arange(1, len(objective) + 1), objective / objective[0], ".-", label=name)
    axes.set(xlabel="round (from 20 bundles, seed 0)", ylabel="objective / its first value")
    axes.legend(frameon=False)
    return figure
