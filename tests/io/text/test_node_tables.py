"""Tables of nodes against Python's own formatting and parsing."""

import numpy as np
import pytest

from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import node_tables, read_table, write_table
from kdl_nipype.io.text.node_tables import append_nodes, node_lines
from kdl_nipype.results.profiles import profile_lines, read_profiles

NAMES = ["plain", 'a "b"\tc', "=1+1", "é,ü", "1\t2"]
EDGES = [0, -0.0, np.nan, 1, 0.1, 1e-4, 9.9999996e-5, 9999999.6, 1234567.5, 1234568.5, 1e15, 1e16]
EDGES += [0.99999996, 99.999996, 100.00004, 100.00006, 499999.5, 999999.96, -1e-9]


def values(most_exponent):
    random = np.random.default_rng(0)
    found = random.normal(size=5000) * 10 ** random.uniform(-most_exponent, most_exponent, 5000)
    found[:1000] = np.round(random.normal(size=1000), 2)
    return found.reshape(len(NAMES), -1)


@pytest.mark.parametrize("name", ["nodes.tsv", "nodes.csv"])
def test_the_text_is_that_of_the_plain_writer(tmp_path, name):
    some, counts = values(300), np.arange(5000).reshape(len(NAMES), -1) ** 2
    some[0, : len(EDGES) + 3] = [*EDGES, np.inf, -np.inf, 2.3e-308]
    columns = {"name": np.repeat(NAMES, 1000).tolist(), "node": [*range(1000)] * len(NAMES)}
    columns |= {
        "value": [float(f"{x:.7g}") for x in some.flat],
        "count": counts.ravel().tolist(),
        "id": ["-a,b"] * 5000,
    }
    for _ in range(2):
        write_table(tmp_path / f"plain_{name}", columns, append=True)
        numeric = {"value": some, "count": counts}
        append_nodes(
            tmp_path / name, {"name": NAMES}, "node", numeric, {"id": ["-a,b"] * len(NAMES)}
        )
    assert (tmp_path / name).read_bytes() == (tmp_path / f"plain_{name}").read_bytes()


def test_a_large_study_is_printed_in_parts_that_add_up_to_the_whole(tmp_path, monkeypatch):
    means, parts = np.random.default_rng(0).random((2000, 100)), []
    keys, last = {"subject": [f"s{n}" for n in range(2000)]}, {"age": range(2000)}

    def recorded(*arguments):
        parts.append(node_lines(*arguments))
        return parts[-1]

    monkeypatch.setattr(node_tables, "node_lines", recorded)
    append_nodes(tmp_path / "nodes.csv", keys, "node", {"FA": means}, last)
    whole = b"subject,node,FA,age\n" + node_lines(",", keys, {"FA": means}, last)
    assert (tmp_path / "nodes.csv").read_bytes() == whole
    assert max(part.count(b"\n") for part in parts) < 20_000


@pytest.mark.parametrize("names", [NAMES, ["two\nlines", "a\t0\t1\t2\t3\t4\t5\t6\nb"]])
def test_profiles_come_back_from_a_spreadsheet_as_from_the_file_itself(tmp_path, names):
    mean = np.round(np.random.default_rng(0).normal(size=(len(names), 4)), 3)
    mean[0, 1] = np.nan
    given = Profiles(mean, abs(mean), np.full(mean.shape, 7), np.dstack([mean] * 3))
    own = tmp_path / "own.tsv"
    own.write_bytes(profile_lines({"FA": given, "MD": Profiles(*given)}, names))
    turned = {title: cells[::-1] for title, cells in reversed(read_table(own).items())}
    write_table(edited := tmp_path / "edited.csv", turned)
    for found in read_profiles(own, names), read_profiles(edited, names):
        np.testing.assert_array_equal(found["FA"], given)
        np.testing.assert_array_equal(found["FA"].positions, given.positions)
        assert found["FA"].n_streamlines.sum() == 7 * mean.size
        assert found["MD"].n_streamlines is None
    with pytest.raises(InputError, match="not a table of profiles of these bundles"):
        read_profiles(own, names[::-1])
