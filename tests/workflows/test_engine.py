import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype import IdentityInterface, JoinNode, Node, Workflow
from nipype.interfaces.base import isdefined
from traits.api import TraitError

from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.interfaces import (
    KSC,
    EvaluateClustering,
    GroupReport,
    KernelMatrix,
    StreamlineDistance,
)
from kdl_nipype.stages.demo import write_example_dataset
from kdl_nipype.study.visits import named_after_folders
from kdl_nipype.workflows import init_clustering_wf, init_dictionary_wf, init_segmentation_wf
from tests.cables import cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck
from tests.test_released import RELEASED

AFTER_THE_PARENT_CLUSTERED = """
import sys
import numpy as np
from kdl_nipype import KernelBundles, read_tractogram
from kdl_nipype.workflows import init_clustering_wf

options = dict(n_bundles=10, method="ksc", n_landmarks=300, num_threads=2)
expected = KernelBundles(**options).cluster(read_tractogram(sys.argv[1]).streamlines).labels
for plugin, context in [("Linear", None), ("MultiProc", "fork"), ("MultiProc", "forkserver")]:
    workflow = init_clustering_wf(name=f"{plugin}_{context}", no_report=True, mem_gb=1, **options)
    workflow.base_dir, workflow.inputs.inputnode.in_file = ".", sys.argv[1]
    workflow.config["execution"]["poll_sleep_duration"] = 0.1
    [node] = workflow.run(plugin, {"n_procs": 2, "mp_context": context})
    np.testing.assert_array_equal(np.load(node.result.outputs.labels), expected)
"""


@pytest.fixture
def subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_example_dataset(tmp_path / "bids")


def computed(workflow):
    """Run the workflow, and name the nodes that did not come from the cache."""
    workflow.base_dir = str(Path("work").absolute())

    def stamps():
        return {(path, path.stat().st_mtime_ns) for path in Path("work").rglob("_0x*.json")}

    before = stamps()
    workflow.run()
    return {path.parent.name for path, _ in stamps() - before}


@pytest.mark.slow
def test_plugins_agree_after_the_parent_has_clustered(data, tmp_path):
    command = [sys.executable, "-c", AFTER_THE_PARENT_CLUSTERED, data / "ten_bundles.trx"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as process:
        try:
            assert process.wait(timeout=600) == 0
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise


@pytest.mark.slow
def test_only_what_a_change_reaches_is_recomputed(subjects):
    def chain(gamma=0.007, n_bundles=3, threads=1):
        distance = Node(StreamlineDistance(in_file=subjects[0]), "distance", n_procs=threads)
        kernel = Node(KernelMatrix(gamma=gamma), "kernel")
        method = Node(KSC(n_bundles=n_bundles, no_report=True), "ksc")
        workflow = Workflow("chain")
        workflow.connect(distance, "out_file", kernel, "in_file")
        workflow.connect(kernel, "out_file", method, "in_file")
        workflow.connect(method, "out_dir", Node(EvaluateClustering(), "score"), "in_file")
        return workflow

    assert computed(chain()) == {"distance", "kernel", "ksc", "score"}
    assert computed(chain(threads=2)) == set()
    assert computed(chain(gamma=0.002)) == {"kernel", "ksc", "score"}
    assert computed(chain(gamma=0.002, n_bundles=2)) == {"ksc", "score"}
    shutil.copy(subjects[1], subjects[0])
    assert computed(chain(gamma=0.002, n_bundles=2)) == {"distance", "kernel", "ksc", "score"}


@pytest.mark.slow
def test_a_new_image_is_profiled_without_clustering_again(subjects):
    def clustering(value):
        affine = nib.affines.from_matvec(10 * np.eye(3), [-200] * 3)
        nib.save(nib.Nifti1Image(np.full((40,) * 3, value, np.float32), affine), "FA.nii")
        return init_clustering_wf(
            in_file=subjects[0], maps="FA.nii", n_bundles=3, n_nodes=5, profiles=True
        )

    assert computed(clustering(0.5)) == {"cluster", "profiles", "report", "result"}
    assert computed(clustering(0.7)) == {"profiles", "report", "result"}


@pytest.mark.slow
def test_a_learnt_dictionary_feeds_a_segmentation(subjects):
    learning = init_dictionary_wf(use_labels=True, register=True)
    learning.inputs.inputnode.in_files = subjects[:4]
    segmentation = init_segmentation_wf(register=True, probability_maps=True, no_report=True)
    segmentation.inputs.inputnode.in_file = subjects[4]
    study = Workflow("study", base_dir=".")
    study.connect(learning, "outputnode.dictionary", segmentation, "inputnode.dictionary")
    outputs = {node.name: node.result.outputs for node in study.run()}
    maps = [Path(path).name for path in outputs["probability_maps"].out_files]
    assert sorted(maps) == ["AF_L.nii.gz", "CC_ForcepsMajor.nii.gz", "CST_R.nii.gz"]
    assert not isdefined(outputs["segment"].report)


@pytest.mark.parametrize("init", [init_clustering_wf, init_dictionary_wf, init_segmentation_wf])
def test_every_node_books_what_it_may_use(init):
    workflow = init(num_threads=3)
    for name in set(workflow.list_node_names()) - {"inputnode", "outputnode"}:
        node = workflow.get_node(name)
        assert node.n_procs == node.inputs.num_threads == 3
        assert node.mem_gb >= 1
    with pytest.raises(TraitError, match="n_bundle"):
        init(n_bundle=3)


def test_an_exact_kernel_books_its_memory():
    node = init_clustering_wf(n_landmarks=30_000).get_node("cluster")
    assert node.mem_gb > 2 * 4 * 30_000**2 / 1e9  # distances and kernel, in float32


def test_a_join_takes_several_subjects_to_the_tables_of_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().save("d.npz")
    names, image = ["sub-01_ses-a", "sub-02_ses-a"], save_image(tmp_path / "z.nii")
    mask = save_image(tmp_path / "m.nii", np.float32(height_image()[0] > 40))
    files = [str(tmp_path / f"{name}_tracks.tck") for name in names]
    for seed, file in enumerate(files):
        save_tck(file, cables(seed=seed))
    scans = Node(IdentityInterface(fields=["in_file"]), "scans", iterables=("in_file", files))
    subject = init_segmentation_wf(
        dictionary="d.npz", reference=image, profiles=True, maps=[image], regions=mask,
        no_report=True,
    )  # fmt: skip
    group = JoinNode(GroupReport(), joinsource="scans", joinfield=["in_files"], name="group")
    study = Workflow("study", base_dir=".")
    study.connect(scans, "in_file", subject, "inputnode.in_file")
    study.connect(subject, "outputnode.out_dir", group, "in_files")
    [made] = (node.result.outputs for node in study.run() if node.name == "group")

    for name, file in zip(names, files, strict=True):
        words = ["segment", file, "--dictionary", "d.npz", "--map", str(image), "-o", name]
        assert main([*words, "--no-report"]) == main(["regions", name, "--regions", str(mask)]) == 0
    assert main(["group", *names, "-o", "group"]) == 0
    for output in made.nodes, made.table, made.means, made.regions:
        assert Path(output).read_text() == Path("group", Path(output).name).read_text()
    assert not any("cannot be checked" in text for text in made.warnings)


@pytest.mark.parametrize(
    ("tractograms", "names"),
    [
        (["x/sub-1/ses-a/t.tck", "x/sub-1/ses-b/t.tck"], ["sub-1_ses-a", "sub-1_ses-b"]),
        (["x/ann.tt.gz", "x/bob.1.trk"], ["ann", "bob.1"]),
        (["ann/dwi/t.tck", "bob/dwi/t.tck"], ["ann", "bob"]),
        (["t.tck", "t.tck"], None),
    ],
)
def test_results_of_one_name_are_named_after_their_tractograms(tmp_path, tractograms, names):
    folders = [shutil.copytree(RELEASED / "result_v3", tmp_path / n / "out") for n in "ab"]
    for folder, path in zip(folders, tractograms, strict=True):
        facts = json.loads((folder / "provenance.json").read_text())
        facts["inputs"]["tractogram"] = f"/data/{path}"
        (folder / "provenance.json").write_text(json.dumps(facts))
    if names:
        assert list(named_after_folders(folders, or_inputs=True)) == names
    else:
        with pytest.raises(InputError, match="both subjects would be called 'out'"):
            named_after_folders(folders, or_inputs=True)
