"""The bundles of `auto`: the consensus of many runs, each of which merges its own random cells."""

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.geometry.resampling import ends
from kdl_nipype.geometry.sampling import Sample, shape_order
from kdl_nipype.options import Learning
from kdl_nipype.registration.midline import midline_heights
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.training.auto.consensus import consensus
from kdl_nipype.training.auto.contacts import Contacts
from kdl_nipype.training.auto.hemispheres import Hemispheres
from kdl_nipype.training.auto.merging import merge
from kdl_nipype.training.auto.sheets import with_sheets_joined

# The most cells in a run, unless the count asks for more. Chosen for speed.
_MAX_CELLS = 800
# The fewest cells in a run, if there are so many lines. Chosen.
_MIN_CELLS = 16
# A smaller sample gets a cell for this many lines. Chosen.
_LINES_PER_CELL = 5
# How many runs vote when the count is given. Chosen.
_RUNS_WITH_COUNT = 32
# How many vote when they must also agree on the count. Chosen, for seeds to agree on raw brains.
_RUNS = 96
# Each run draws its cells' centres from this many of the sample's first lines. Chosen for speed.
_CENTRE_CANDIDATES = 10_000
# How many runs grow their cells together. Derived: every processor has 8 lanes, and a number that
# followed the processor could settle ties differently on each.
_RUNS_AT_ONCE = 8
# A long bundle fans out further than a short one. So between cells of long lines, distances are
# measured in this share of the shorter cell's length, if that exceeds the typical distance. Fitted.
_LENGTH_SHARE = 0.5


def n_cells(n: int, n_bundles: int | None) -> int:
    """Return how many cells a run makes of `n` lines: at least two for each bundle."""
    return min(max(min(_MAX_CELLS, n // _LINES_PER_CELL), _MIN_CELLS, 2 * (n_bundles or 1)), n)


def partition(
    sample: Sample, distance: Distance, unit: float, contacts: Contacts, settings: Learning
) -> np.ndarray:
    """Return the bundle of each line of `sample`. `unit` is the typical distance."""
    count, n = settings.n_bundles, len(sample)
    n_runs = _RUNS_WITH_COUNT if count else _RUNS
    # The user's own distance may mean anything, so the shape of the brain has no say under it.
    hemispheres = Hemispheres(midline_heights(sample.lines) if distance.name else np.zeros((n, 1)))
    lengths = line_lengths(sample.lines) if distance.matches_points else np.zeros(n)
    # The consensus needs cells too, and gets its own, so that it favours no run.
    *runs, (consensus_cells, _) = _random_cells(sample, contacts, n_runs + 1, settings)

    def run(number: slice) -> np.ndarray:
        cells, centres = runs[number.start]
        sizes = np.bincount(cells)
        units = np.maximum(unit, _LENGTH_SHARE * np.bincount(cells, lengths) / sizes).astype("f4")
        distances = distance.to_landmarks(sample[centres], len(centres))
        distances /= np.minimum.outer(units, units)
        if count:
            distances += hemispheres.penalties(cells)
        return merge(distances, contacts.between(cells), sizes, count)[cells]

    bundles = consensus(np.array(map_slices(run, n_runs, 1)), consensus_cells, count)
    if count:  # the last two steps would change it
        return bundles
    return hemispheres.parted(with_sheets_joined(bundles, sample.lines, contacts))


def _random_cells(
    sample: Sample, contacts: Contacts, n_runs: int, settings: Learning
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each line's cell, and each cell's centre, for each of `n_runs` runs."""
    size = n_cells(len(sample), settings.n_bundles)
    candidates = ends(sample.lines[: max(_CENTRE_CANDIDATES, size)])
    others = np.arange(len(candidates), len(sample))

    def grow(runs: slice) -> list[tuple[np.ndarray, np.ndarray]]:
        seeds = (settings.seed * n_runs + run for run in range(runs.start, runs.stop))
        orders = [np.append(shape_order(candidates, seed), others) for seed in seeds]
        return contacts.cells(orders, size)

    return [run for runs in map_slices(grow, n_runs, _RUNS_AT_ONCE) for run in runs]
