import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import Node
from threadpoolctl import threadpool_info
from traits.api import TraitError

from kdl_nipype import interfaces, read_tractogram
from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import (
    KKM,
    KSC,
    ClusterBundles,
    GroupReport,
    KernelMatrix,
    LearnDictionary,
    SegmentBundles,
    StreamlineDistance,
)
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Learning
from tests.cables import cables, height_image, save_image
from tests.synthetic import save_tck


@pytest.mark.parametrize("name", interfaces.__all__)
def test_every_field_is_documented(name):
    interface = getattr(interfaces, name)()
    for spec in (interface.inputs, interface.output_spec()):
        assert [field for field, trait in spec.items() if not trait.desc] == []
    assert "num_threads" in interface.help(returnhelp=True)


def test_options_have_the_shared_defaults():
    assert Learning.picked_from(ClusterBundles().inputs.get_traitsfree()) == Learning()


@pytest.mark.parametrize(
    ("interface", "field", "value"),
    [
        (KernelMatrix, "gamma", 0),
        (KernelMatrix, "gamma", float("nan")),
        (KSC, "n_bundles", 2.5),
        (KSC, "n_bundles", True),
        (KSC, "gamma", 1.0),
        (KKM, "sparsity", 2),
        (StreamlineDistance, "distance", "euclid"),
        (StreamlineDistance, "in_file", "absent.trk"),
        (StreamlineDistance, "in_file", ""),
        (SegmentBundles, "num_threads", 0),
    ],
)
def test_a_wrong_field_fails_when_set_and_is_named(interface, field, value):
    with pytest.raises(TraitError, match=f"'{field}'.* '?{interface.__name__}InputSpec"):
        interface(**{field: value})


def test_what_is_missing_or_contradictory_fails_before_any_work(kernel, subjects):
    with pytest.raises(ValueError, match="KSC requires a value for input 'n_bundles'"):
        KSC(in_file=kernel).run()
    segment = SegmentBundles(in_file=kernel, dictionary=kernel, register=True, transform=kernel)
    with pytest.raises(InputError, match="SegmentBundles: register and transform"):
        segment.run()
    with pytest.raises(InputError, match=r"KSC: .*not a kernel file.*KernelMatrix"):
        KSC(in_file=subjects[0], n_bundles=3).run()
    with pytest.raises(InputError, match="GroupReport: subjects must hold 2 distinct"):
        GroupReport(in_files=[".", "."], subjects=["a", "a"]).run()
    assert not list(Path().iterdir())


def test_an_earlier_output_is_replaced_only_with_force(subjects):
    distance = StreamlineDistance(in_file=subjects[0])
    first, second = (distance.run().outputs.out_file for _ in range(2))
    assert first != second
    with pytest.raises(InputError, match="exists already"):
        distance.run(out_file=first)
    assert distance.run(force=True).outputs.out_file == first


def test_a_relative_path_serves_in_a_node(subjects):
    shutil.copy(subjects[0], "tracks.trx")
    node = Node(LearnDictionary(in_files="tracks.trx", use_labels=True), "learn", base_dir="work")
    assert Path(node.run().outputs.out_file).is_file()


def test_the_cache_key_sees_what_changes_the_result_and_no_more(subjects):
    def key(interface):
        return interface.inputs.get_hashval()[1]

    assert key(KernelMatrix(gamma=1e-12)) != key(KernelMatrix(gamma=2e-12))
    assert key(KernelMatrix(num_threads=1)) == key(KernelMatrix(num_threads=2))
    Path("atlas").mkdir()
    shutil.copy(subjects[0], "a.tt.gz")
    for path, changed in (("atlas", "atlas/new.trx"), ("a.tt.gz", "a.tt.gz.txt")):
        before = key(LearnDictionary(in_files=[path])), key(ClusterBundles(in_file=path))
        Path(changed).write_text("more")
        after = key(LearnDictionary(in_files=[path])), key(ClusterBundles(in_file=path))
        assert not set(before) & set(after)


def test_warnings_are_an_output(subjects):
    lines = [*read_tractogram(subjects[0]).streamlines, np.zeros((1, 3))]
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), "a.tck")
    outputs = ClusterBundles(in_file="a.tck", n_bundles=3, no_report=True).run().outputs
    assert any("1 of" in message for message in outputs.warnings)


@pytest.mark.parametrize("num_threads", [1, 2])
def test_num_threads_limits_the_kernels_and_blas(num_threads, data):
    alive, blas = [], set()
    idle = threading.active_count()

    def watch(frame, event, _):
        alive.append(threading.active_count() - idle)
        if event == "call" and frame.f_code.co_name == "to_landmarks":
            blas.update(pool["num_threads"] for pool in threadpool_info())

    distance = StreamlineDistance(in_file=data / "ten_bundles.trx", n_landmarks=300)
    sys.setprofile(watch)
    try:
        distance.run(num_threads=num_threads)
    finally:
        sys.setprofile(None)
    assert blas == {1}
    # With more than one thread, another reads ahead.
    assert max(alive) == 0 if num_threads == 1 else 0 < max(alive) <= num_threads + 1


@pytest.mark.slow
@pytest.mark.parametrize("module", ["interfaces", "workflows"])
def test_nothing_reaches_for_the_network(module):
    script = f"""
import os, sys
reaching = ("socket.connect", "socket.getaddrinfo")
sys.addaudithook(lambda event, _: event in reaching and os._exit(3))
import kdl_nipype.{module}
kdl_nipype.interfaces.KSC()
"""
    plain = {k: v for k, v in os.environ.items() if k not in ("NIPYPE_NO_ET", "NO_ET", "CI")}
    subprocess.run([sys.executable, "-c", script], env=plain, check=True, timeout=300)


def test_one_interface_keeps_labels_and_measures_and_its_key_has_the_map():
    Path("in").mkdir()
    save_tck("in/cable.tck", cables()[:30])
    stage = ClusterBundles(
        in_file="in", use_labels=True, maps=[save_image("z.nii")], no_report=True
    )
    before, outputs = stage.inputs.get_hashval("content")[1], stage.run().outputs
    assert read_table(outputs.means)["name"] == ["cable"] and Path(outputs.laterality).is_file()
    assert float(read_table(outputs.profiles)["z"][0]) == pytest.approx(60)
    save_image("z.nii", height_image(1)[0])
    assert stage.inputs.get_hashval("content")[1] != before
