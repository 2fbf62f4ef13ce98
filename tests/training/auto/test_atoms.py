import numpy as np

from kdl_nipype.training.auto.atoms import choose_landmarks


def test_a_rare_bundle_gets_a_landmark_and_the_largest_do_if_there_are_too_few():
    bundles = np.repeat([0, 1, 2], [50, 49, 1])
    assert sorted(choose_landmarks(bundles, 10)) == [*range(8), 50, 99]
    assert sorted(choose_landmarks(bundles, 2)) == [0, 50]
