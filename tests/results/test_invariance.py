"""What a user assumes of every measure, on seeded brains whose bundles touch and end raggedly."""

import warnings
from itertools import count
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from kdl_nipype import BundleDictionary, bundle_profiles, load_result
from kdl_nipype.analysis.nodes import NodePlacer
from kdl_nipype.analysis.shapes import FORMS, SIZES
from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from kdl_nipype.options import MAP_KINDS, Profiling
from kdl_nipype.results.measures import numbers
from tests.synthetic import save_tck

pytestmark = pytest.mark.slow

SHAPE = 51, 51, 45
AFFINE = nib.affines.from_matvec(3 * np.eye(3), [-75, -75, -66])
WEIGHTINGS = Profiling.options()["weighting"].choices
# The two ends and the bow of each bundle on the right. The first two run side by side.
PLANS = {
    "tall": ([15, -10, -55], [25, 0, 50], [8, 0, 0]),
    "beside": ([20, -3, -45], [30, 6, 45], [8, 0, 0]),
    "long": ([45, -60, 10], [40, 55, 20], [5, 0, 15]),
    "hook": ([35, 25, -35], [20, 55, -5], [0, -15, 10]),
}
NAMES = [f"{name}_{side}" for name in PLANS for side in "RL"]
TWINS = np.arange(len(NAMES)) ^ 1
MIRROR = np.float32([-1, 1, 1])


def drawn(random, plan, size, shortest=1.0):
    start, stop, bow = plan
    ends = np.array([start, stop]) + random.normal(size=(size, 2, 3)) * 2.5
    t = np.linspace(0, random.uniform(shortest, 1, size), 25).T[..., None]
    return np.float32((1 - t) * ends[:, :1] + t * ends[:, 1:] + np.sin(np.pi * t) * bow)


@pytest.fixture(scope="module")
def dictionary(tmp_path_factory):
    random, path = np.random.default_rng(9), tmp_path_factory.mktemp("atlas") / "d.npz"
    right = [drawn(random, plan, 40, 0.85) for plan in PLANS.values()]
    lines = [own * side for own in right for side in (1, MIRROR)]
    BundleDictionary.from_atlas(dict(zip(NAMES, lines, strict=True))).save(path)
    return path


class Brain:
    """A subject with a map and a parcellation. Every hook stops short, as if it were cut off."""

    def __init__(self, dictionary, seed):
        self.dictionary, self.random, self._runs = dictionary, np.random.default_rng(seed), count()
        self.bundles = {
            name: drawn(self.random, PLANS[name[:-2]], self.random.integers(15, 60), 0.7)[
                :, : 22 if "hook" in name else 25
            ]
            * (MIRROR if name.endswith("L") else 1)
            for name in NAMES
        }
        self.lines = [line for own in self.bundles.values() for line in own]
        self.values = 0.5 + 2 * ndimage.gaussian_filter(self.random.normal(size=SHAPE), 2)
        self.regions = (
            self.random.integers(0, 4, (3, 3, 3)).repeat(17, 0).repeat(17, 1).repeat(15, 2)
        )

    def measures(self, *flags, lines=None, given=None, flip=False, dtype="f4"):
        """Every number that the commands write, with the bundles on the first axis."""
        out = Path(f"run_{next(self._runs)}")
        source, image, regions = (f"{out}{end}" for end in (".tck", "_fa.nii", "_dseg.nii"))
        for path, values in (image, self.values), (regions, self.regions.astype(float)):
            nib.save(nib.Nifti1Image(values[:: -1 if flip else 1], AFFINE, dtype=dtype), path)
        if given:
            Path(source := f"{out}_given").mkdir()
            for name in given:
                save_tck(f"{source}/{name}.tck", self.bundles[name])
        else:
            save_tck(source, self.lines if lines is None else lines)
        labelling = "--use-labels" if given else "--keep-outliers"
        kdl("segment", source, "--dictionary", self.dictionary, labelling, "-o", out, "--no-report",
            "--reference", image, *flags)  # fmt: skip
        for weighting in WEIGHTINGS:
            kdl("profile", out, "--map", image, "--map-name", weighting, "--weighting", weighting)
        kdl("regions", out, "--regions", regions)
        result, shares = load_result(out), read_table(out / "regions.tsv")
        names = result.dictionary.names
        found = {
            title: numbers(result.columns[title]) for title in ("n_streamlines", *SIZES, *FORMS)
        }
        found |= {t: numbers(shares[t]).reshape(len(names), -1) for t in ("through", "ending")}
        for weighting, one in result.sampled.items():
            found |= {f"{weighting} {key}": getattr(one, key) for key in PROFILE_PARTS}
        for kind in MAP_KINDS:
            kdl("maps", out, "--kind", kind, "-o", out / kind)
            images = [nib.load(out / kind / f"{name}.nii.gz").get_fdata() for name in names]
            found[f"{kind} image"] = np.array(images)
        self.laterality = numbers(read_table(out / "laterality.tsv")["index"])
        return found


PROFILE_PARTS = "mean", "sd", "n_streamlines", "positions", "whole", "n_neighbours"


def kdl(*words):
    with warnings.catch_warnings(action="ignore"):
        assert main([*map(str, words), "--quiet"]) == 0


@pytest.fixture(params=range(2))
def brain(request, dictionary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Brain(dictionary, request.param)


def assert_alike(found, expected, rows=slice(None), own_rows=slice(None), tolerance=1e-4):
    assert found.keys() == expected.keys()
    for title, values in found.items():
        values, wanted = values[own_rows], expected[title][rows]
        if title == "nodes image":  # a mean that is rounded to a whole node
            np.testing.assert_allclose(values, wanted, atol=1 + 100 * tolerance, err_msg=title)
        else:
            np.testing.assert_allclose(values, wanted, tolerance, tolerance, err_msg=title)


def test_no_measure_changes_with_the_order_or_the_direction_of_the_streamlines(brain):
    expected, order = brain.measures(), brain.random.permutation(len(brain.lines))
    assert expected["area n_neighbours"].any() and np.ptp(expected["equal n_streamlines"][0])
    shuffled = [brain.lines[row][:: brain.random.choice([1, -1])] for row in order]
    assert_alike(brain.measures("--chunk-size", 50, lines=shuffled), expected)


def test_no_file_changes_with_the_number_of_threads(brain):
    save_tck("in.tck", brain.lines)
    nib.save(nib.Nifti1Image(brain.values, AFFINE), "fa.nii")
    flags = "--dictionary", brain.dictionary, "--register", "--map", "fa.nii", "--chunk-size", 90
    folders = []
    for n_threads in 1, 2, 5:
        kdl("segment", "in.tck", *flags, "-o", f"{n_threads}/out", "--nthreads", n_threads)
        folders.append(
            {path.name: path.read_bytes() for path in Path(f"{n_threads}/out").iterdir()}
        )
    assert {"warp.h5", "profiles.tsv", "report.html", "bundles.trx"} <= folders[0].keys()
    for other in folders[1:]:
        assert [name for name in folders[0] if folders[0][name] != other[name]] == []


@pytest.mark.parametrize("weighting", ["area", "core"])
def test_nodes_are_placed_once_for_as_many_streamlines_as_are_kept(brain, monkeypatch, weighting):
    bundles = BundleDictionary.load(brain.dictionary).segment(brain.lines, keep_outliers=True)
    place, placed, found, counts = NodePlacer.place, [], [], []
    monkeypatch.setattr(NodePlacer, "place", lambda *given: placed.append(1) or place(*given))
    for most in 2**21, len(brain.lines) // 2, 0:
        monkeypatch.setattr("kdl_nipype.analysis.node_sums._MOST_KEPT", most)
        found.append(bundle_profiles(bundles, brain.values, AFFINE, weighting=weighting))
        counts.append(len(placed) - sum(counts))
    assert len(NAMES) == counts[0] < counts[1] < counts[2] == 2 * len(NAMES)
    for other in found[1:]:
        for part in PROFILE_PARTS:
            np.testing.assert_array_equal(getattr(other, part), getattr(found[0], part))


def test_no_measure_changes_with_the_other_bundles_that_are_chosen(brain):
    chosen = brain.measures("--bundles", NAMES[0], NAMES[7])
    assert chosen["area n_neighbours"].any()
    assert_alike(chosen, brain.measures(), [0, 7])


@pytest.mark.parametrize("labels", [[6], [6, 7], [0, 5]])
def test_no_measure_changes_with_the_other_bundles_that_are_given(brain, labels, capsys):
    few = brain.measures(given=[NAMES[label] for label in labels])
    assert_alike(few, brain.measures(given=NAMES), labels, labels)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-6), ("i2", 1e-4), ("u2", 1e-4)])
def test_no_measure_changes_with_the_data_type_of_the_images(brain, dtype, tolerance):
    assert_alike(brain.measures(dtype=dtype), brain.measures(), tolerance=tolerance)


def test_no_measure_changes_with_the_step_of_the_tracking(brain):
    def finer(line):
        steps, places = np.arange(len(line)), np.arange(3 * len(line) - 2) / 3
        return np.column_stack([np.interp(places, steps, axis) for axis in line.T])

    found, expected = brain.measures(lines=list(map(finer, brain.lines))), brain.measures()
    assert_alike(found, expected, tolerance=1e-3)


def test_every_measure_mirrors_with_the_brain(brain):
    expected, indices = brain.measures(given=NAMES), brain.laterality
    brain.bundles = {
        NAMES[twin]: brain.bundles[name] * MIRROR for name, twin in zip(NAMES, TWINS, strict=True)
    }
    found = brain.measures(given=NAMES, flip=True)
    for title, values in found.items():
        found[title] = (
            values[:, ::-1]
            if "image" in title
            else values * (MIRROR if "positions" in title else 1)
        )
    assert_alike(found, expected, TWINS, tolerance=1e-3)
    assert len(indices) == 24 and brain.laterality == pytest.approx(-indices, abs=1e-4)
