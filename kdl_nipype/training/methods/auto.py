"""The default method, `auto`: find the bundles first, and then give each of them many atoms."""

from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.training.assembly import numbered_dictionary
from kdl_nipype.training.auto.atoms import cell_codebook, choose_landmarks
from kdl_nipype.training.auto.contacts import Contacts, nearest
from kdl_nipype.training.auto.partition import n_cells, partition
from kdl_nipype.training.calibration import length_unit, outlier_threshold, spacings
from kdl_nipype.training.methods.base import CODED, SPARSITY, Method

# The most lines to learn from, by distance; None is the user's own. Chosen for speed: MCP and
# Hausdorff cost ten times as much as MDF, and the user's own far more.
_SAMPLE_SIZES = {
    "blend": 40_000,
    "mdf": 40_000,
    "endpoints": 20_000,
    "mcp": 10_000,
    "hausdorff": 10_000,
    None: 5000,
}
# The default number of landmarks for MDF and the blend; the others get half. Chosen for speed.
_LANDMARKS = 5000
# The mean number of landmarks in an atom. Chosen.
_LANDMARKS_PER_ATOM = 4
# The fewest atoms, if there are so many lines. Chosen.
_MIN_ATOMS = 16
# How many lines are used to measure the typical distance and the landmarks' spacing. Chosen.
_CALIBRATION_SAMPLE = 1000
# The kernel's width, in typical distances, is this power of the sample's size. Chosen.
_WIDTH_POWER = -0.25
# The least and the greatest width of the kernel, in median spacings of the landmarks. Chosen.
_WIDTH_RANGE = np.array([0.5, 2.5])


class MergedAtoms(Method):
    """The method `auto`, whose steps are in `kdl_nipype.training.auto`."""

    summary = (
        "Small random clusters of neighbouring streamlines were merged by their distance and their "
        "shared neighbours. The consensus of many such runs gave {n_bundles} bundles with "
        "{n_atoms} prototypes, and " + CODED + "."
    )
    default_distance, needs_count, seeded_sample = "blend", False, False

    def default_landmarks(self, n: int, cohort: bool) -> int:
        return _LANDMARKS if self.distance.matches_points else _LANDMARKS // 2

    def sample_size(self, n: int, n_landmarks: int, cohort: bool) -> int:
        n = min(n, max(_SAMPLE_SIZES[self.distance.name], n_landmarks))
        # The largest arrays are square, over the cells or the atoms; and over the whole sample for
        # the user's own distance.
        side = max(n_cells(n, self.settings.n_bundles), n_landmarks // _LANDMARKS_PER_ATOM)
        require_memory(
            24.0 * side**2 + (0 if self.distance.name else 12.0 * n**2),
            f"learning with {n_landmarks:,} landmarks",
            "lower --n-landmarks and --n-bundles, or leave them out",
        )
        return n

    def fit(self, sample: Sample, n_landmarks: int) -> Dictionary:
        settings, distance, training, n = self.settings, self.distance, sample, len(sample)
        if distance.name is None:  # the user's distance is slow, so each pair is measured once
            distance = Distance(distance.to_landmarks(sample, n), distance.n_points)
            training = Sample(sample.lines, np.arange(n))
        n_measured = min(n, _CALIBRATION_SAMPLE)
        square = distance.to_landmarks(training[:n_measured], n_measured)
        unit = length_unit(training.lines, square, distance)
        contacts = Contacts.survey(distance.searcher(training)(training), n)
        bundles = partition(training, distance, unit, contacts, settings)

        rows = choose_landmarks(bundles, n_landmarks)
        searcher = distance.searcher(training[rows])
        spacing = spacings(nearest(searcher(training), n_measured, min(len(rows), 2))[0])
        median_spacing = float(np.median(spacing)) if len(spacing) else unit
        width = float(np.clip(unit * n**_WIDTH_POWER, *(_WIDTH_RANGE * median_spacing)))
        # The atoms' cells grow from landmarks, so that each holds some.
        order = np.append(rows, np.setdiff1d(np.arange(n), rows))
        [(cells, _)] = contacts.cells([order], max(len(rows) // _LANDMARKS_PER_ATOM, _MIN_ATOMS))
        gamma, sparsity = settings.gamma or width**-2, settings.sparsity or SPARSITY
        codebook = cell_codebook(bundles, cells, searcher(training[rows]), gamma, sparsity, rows)

        threshold = outlier_threshold(spacing, unit)
        resolved = {"n_landmarks": len(rows), "n_training": n}
        used = np.flatnonzero(np.diff(codebook.atoms.indptr))  # a bundle may have been left out
        codebook = replace(codebook, atoms=codebook.atoms[used])
        return numbered_dictionary(
            sample[rows[used]], codebook, self.distance, settings, threshold, resolved
        )


METHOD = MergedAtoms
