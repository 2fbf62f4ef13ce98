import numpy as np
import pytest
from trx import trx_file_memmap

from kdl_nipype.io.tractograms.stored import StoredTrx
from tests.cables import segmented
from tests.synthetic import phantom


@pytest.mark.slow
def test_rows_in_any_order_are_those_that_trx_python_reads(tmp_path, recwarn):
    path = segmented(tmp_path, phantom()[0]) / "bundles.trx"
    rows, expected = np.array([149, 0, 7, 7]), trx_file_memmap.load(str(path)).streamlines
    found = StoredTrx(path).read(rows)
    for row, start, stop in zip(rows, found.starts, found.stops, strict=True):
        assert np.array_equal(found.points[start:stop], expected[row])
    assert not len(StoredTrx(path).read(rows[:0]))
