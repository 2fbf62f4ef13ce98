import numpy as np
import pytest

from kdl_nipype import read_tractogram
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.training.whole_brain import whole_brains

RNG = np.random.default_rng(0)


def segments(starts, steps):
    return np.linspace(starts, starts + steps, 12, axis=1).astype(np.float32)


def mixed(*groups):
    return RNG.permutation(np.concatenate(groups))


def bundle(start, step):
    return segments(RNG.normal(start, 1, (60, 3)), step)


PARTS = {f"cc{y}": bundle((-30, y, 30), (60, 0, 0)) for y in (-40, 0, 40)}
CORDS = {
    f"cord{x}{y}": bundle((x, y, z), (0, 0, 50))
    for x, y, z in [(-45, -50, -70), (45, -50, 0), (-45, 50, 0), (45, 50, -70)]
}
BUNDLES = PARTS | CORDS
REST = segments(RNG.uniform(-60, 60, (600, 3)), RNG.normal(0, 25, (600, 3)))


@pytest.mark.parametrize("scale", [1, 0.08])
@pytest.mark.parametrize("rest", [REST, REST[:0]])
def test_a_whole_brain_is_found_at_any_size_and_even_twice(rest, scale):
    whole = mixed(rest, *BUNDLES.values())
    groups = {"a": whole, **BUNDLES, "b": whole[::2]}
    assert whole_brains({name: lines * scale for name, lines in groups.items()}) == ["a", "b"]


@pytest.mark.parametrize(
    "groups",
    [
        PARTS | {"callosum": mixed(*PARTS.values(), bundle((-30, 80, 30), (60, 0, 0)))},
        BUNDLES | {"projection": mixed(*CORDS.values())},
        BUNDLES | {"short": segments(RNG.uniform(-60, 60, (3000, 3)), RNG.normal(0, 6, (3000, 3)))},
        {"alone": REST},
    ],
    ids=lambda groups: list(groups)[-1],
)
def test_a_parent_or_a_large_bundle_is_no_whole_brain(groups):
    assert whole_brains(groups) == []


def groups_of(path):
    tracts = read_tractogram(path)
    lines = resample(pack(tracts.streamlines), 12)[0]
    return {name: mixed(lines[rows]) for name, rows in tracts.groups.items()} or mixed(lines)[:6000]


@pytest.mark.slow
def test_a_raw_brain_is_found_among_bundles_of_another_tracking(data):
    atlas = groups_of(data / "raw/mirrored_atlas.trx")
    assert whole_brains(atlas | {"raw": groups_of(data / "raw/hcp_ifod2.trx")}) == ["raw"]


@pytest.mark.parametrize(
    ("name", "found"),
    [("with_whole_brain", ["whole_brain"]), ("nested.trx", []), ("parent_first.trx", [])],
)
def test_the_cases(name, found, cases):
    assert whole_brains(groups_of(cases / "atlases" / name)) == found
