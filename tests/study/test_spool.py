import numpy as np

from kdl_nipype.study.spool import Spool


def test_it_holds_what_an_array_would(tmp_path):
    expected = np.random.default_rng(0).random((3, 4, 5))  # bundles x scans x nodes
    expected[:, 2] = expected[1, :, 0] = np.nan
    with (tmp_path / "spool").open("w+b") as file:
        spool = Spool(file, 4, 3, 5)
        for scan in 3, 0, 1:
            spool.set_scan(scan, expected[:, scan])
        np.testing.assert_array_equal(list(spool), expected)
        np.testing.assert_array_equal([spool.of_scan(n) for n in range(4)], expected.swapaxes(0, 1))
    np.testing.assert_array_equal(spool.known, np.isfinite(expected).any(axis=1))
