import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec

from kdl_nipype.geometry.field_of_view import crop, ends_at_edge, find_fov_planes, moved_fov_planes
from kdl_nipype.geometry.resampling import pack, resample
from tests.synthetic import cut_off, phantom, swirl


def lines_of(streamlines):
    return resample(pack(streamlines), 12)[0]


@pytest.mark.parametrize("normal", [[0, 0, -1], [0.6, 0, 0.8], [0.36, -0.8, 0.48]])
def test_the_edge_of_a_field_of_view_is_found_in_any_direction(normal):
    [(point, found)] = find_fov_planes(lines_of(cut_off(swirl(), normal, 25)), 45)
    assert found @ normal > 0.999
    assert point @ normal == pytest.approx(25, abs=1)


def test_the_natural_ends_of_bundles_and_brains_do_not_limit_the_field_of_view():
    for streamlines in phantom()[0], phantom((200,) * 6)[0], swirl():
        assert not len(find_fov_planes(lines_of(streamlines), 45, broad=True))


def test_a_broad_cut_is_found_although_many_streamlines_end_beside_it():
    random = np.random.default_rng(0)
    heights = np.append(random.uniform(0, 40, 4000), random.uniform(38, 40, 350))
    tops = np.column_stack([random.uniform(-50, 50, (len(heights), 2)), heights])
    lines = lines_of(list(np.float32(np.stack([tops / 2 - [0, 0, 60], tops], axis=1))))
    planes = [find_fov_planes(lines, 45, broad=broad) for broad in (False, True)]
    assert [np.sum(found[:, 1, 2] > 0.99) for found in planes] == [0, 1]


def test_the_streamlines_that_a_plane_cut_are_known():
    lines = lines_of([np.float32([[0, 0, 0], [0, 0, top]]) for top in (10, 29, 40)])
    plane = np.float32([[[5, 5, 30], [0, 0, 1]]])
    assert ends_at_edge(lines, plane, 50).tolist() == [False, True, True]
    assert not ends_at_edge(lines, plane[:0], 50).any()


def test_cropping_keeps_the_longest_piece():
    heights = [[0, 1, 2, 3, 4], [4, 2, 0, -2, -4], [1, -1, 1, 3, 5], [-1, -2, -3, -4, -5]]
    lines = np.float32(heights)[..., None] * np.float32([0, 0, 1])
    cropped, shares = crop(lines, np.float32([[[0, 0, 0], [0, 0, -1]]]))
    np.testing.assert_allclose(shares, [1, 0.5, 0.625, 0])
    expected = [heights[0], [4, 3, 2, 1, 0], np.linspace(0, 5, 5), heights[3]]
    np.testing.assert_allclose(cropped[..., 2], expected)


def test_a_moved_plane_holds_its_moved_points():
    matrix = from_matvec(np.eye(3) + np.random.default_rng(0).normal(size=(3, 3)) / 5, [5, 6, 7])
    fov_planes = np.float32([[[0, 0, 3], [0, 0, 1]]])
    [(point, normal)] = moved_fov_planes(
        fov_planes, lambda points: apply_affine(matrix, points), 10
    )
    heights = (apply_affine(matrix, [[9, 2, 3], [-4, 8, 3], [0, 0, 4]]) - point) @ normal
    np.testing.assert_allclose(heights[:2], 0, atol=1e-4)
    assert heights[2] > 0
