"""The default method: the bundles that many mergings of small cells agree on."""

from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.learning.codebook import Codebook, Search, correlate, reach, strongest
from kdl_nipype.learning.contacts import Contacts, nearest
from kdl_nipype.learning.merging import mean_atoms
from kdl_nipype.memory import require_memory
from kdl_nipype.threads import map_slices
from kdl_nipype.training.assembly import numbered
from kdl_nipype.training.calibration import gaps, length_unit, outlier_threshold
from kdl_nipype.training.methods.base import CODED, SPARSITY, Method
from kdl_nipype.training.partition import n_cells, partition

# By distance: the closest-point ones cost ten times as much, and the user's own far more.
_SAMPLES = {"blend": 40_000, "mdf": 40_000, "endpoints": 20_000, None: 5000}
_SAMPLE = 10_000
_LANDMARKS, _LANDMARKS_AN_ATOM = 5000, 4
_FAIR = 0.4  # the share of the landmarks that is drawn without regard to the borders


class MergedAtoms(Method):
    summary = (
        "random cells of a nearest-neighbour graph were merged by their distance and their shared "
        "neighbours, the consensus of many such runs gave {n_bundles} bundles with {n_atoms} "
        "atoms, and " + CODED + "."
    )
    usual_distance, needs_count, seeded_sample = "blend", False, False

    def usual_landmarks(self, n: int, cohort: bool) -> int:
        return _LANDMARKS if self.distance.name in ("blend", "mdf") else _LANDMARKS // 2

    def sample_size(self, n: int, n_landmarks: int, cohort: bool) -> int:
        n = min(n, max(_SAMPLES.get(self.distance.name, _SAMPLE), n_landmarks))
        side = max(n_cells(n, self.settings.n_bundles), n_landmarks // _LANDMARKS_AN_ATOM)
        require_memory(
            24.0 * side**2 + (0 if self.distance.name else 12.0 * n**2),
            f"learning with {n_landmarks:,} landmarks",
            "lower --n-landmarks and --n-bundles, or leave them out",
        )
        return n

    def fit(self, sample: Sample, n_landmarks: int) -> Dictionary:
        settings, distance, own, n = self.settings, self.distance, sample, len(sample)
        if distance.name is None:  # measure each pair once
            distance = Distance(distance.to_landmarks(sample, n), distance.n_points)
            own = Sample(sample.lines, np.arange(n))
        unit = length_unit(own.lines, distance.to_landmarks(own[:1000], min(n, 1000)), distance)
        contacts = Contacts.survey(distance.searcher(own)(own), n)
        bundles = partition(own, distance, unit, contacts, settings)

        rows = _landmarks(own, bundles, distance, n_landmarks)
        searcher = distance.searcher(own[rows])
        spacing = gaps(nearest(searcher(own), min(n, 1000), min(len(rows), 2))[0])
        gap = float(np.median(spacing)) if len(spacing) else unit
        gamma = settings.gamma or float(np.clip(unit * n**-0.25, 0.5 * gap, 2.5 * gap)) ** -2
        order = np.append(rows, np.setdiff1d(np.arange(n), rows))
        [(cells, _)] = contacts.cells([order], max(len(rows) // _LANDMARKS_AN_ATOM, 16))
        codebook = _codebook(
            bundles, cells, rows, searcher(own[rows]), gamma, settings.sparsity or SPARSITY
        )
        threshold = outlier_threshold(spacing, unit)
        resolved = {"n_landmarks": len(rows), "n_training": n}
        used = np.flatnonzero(np.diff(codebook.atoms.indptr))
        codebook = replace(codebook, atoms=codebook.atoms[used])
        return numbered(sample[rows[used]], codebook, self.distance, settings, threshold, resolved)


def _codebook(
    bundles: np.ndarray,
    cells: np.ndarray,
    rows: np.ndarray,
    landmarks: Search,
    gamma: float,
    sparsity: int,
) -> Codebook:
    """An atom for the landmarks of each cell and bundle. The largest bundle comes first."""
    kinds, atoms = np.unique(np.stack([bundles, cells])[:, rows], axis=1, return_inverse=True)
    present, numbers = np.unique(kinds[0], return_inverse=True)
    book = Codebook.build(mean_atoms(atoms.ravel()), landmarks, gamma, sparsity)
    book = replace(book, bundles=numbers.astype(np.int32))

    def label(part: slice) -> np.ndarray:
        found = correlate(landmarks(part, reach(gamma)), gamma, book.atoms)
        return strongest(book.memberships(found))

    winners = np.unique(np.concatenate(map_slices(label, len(rows), 1024)))
    sizes = np.bincount(bundles)[present[winners]]
    return book.with_bundles(winners[np.argsort(-sizes, kind="stable")])


def _landmarks(sample: Sample, bundles: np.ndarray, distance: Distance, count: int) -> np.ndarray:
    """The rows of a fair sample, and of lines that their nearest landmark would mislabel."""
    if count >= len(sample):
        return np.arange(len(sample))
    firsts, sizes = np.unique(bundles, return_index=True, return_counts=True)[1:]
    rows = firsts[np.argsort(-sizes, kind="stable")[:count]]
    rows = _filled(rows, np.arange(len(sample)), int(_FAIR * count))
    for step in np.linspace(_FAIR, 1, 4)[1:]:
        closest = nearest(distance.searcher(sample[rows])(sample), len(sample), 1)[1][:, 0]
        wrong = np.flatnonzero(bundles[rows[closest]] != bundles)
        rows = _filled(rows, wrong, int(step * count))
    return _filled(rows, np.arange(len(sample)), count)


def _filled(rows: np.ndarray, offered: np.ndarray, count: int) -> np.ndarray:
    return np.append(rows, offered[~np.isin(offered, rows)][: max(count - len(rows), 0)])


METHOD = MergedAtoms
