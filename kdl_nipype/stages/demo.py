"""`kdl demo`: clustering and labelling, on the real streamlines that DIPY ships."""

import json
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kdl_nipype.io.tractograms import enclosing_grid, open_tractogram, open_writer
from kdl_nipype.options import Learning, Output, Pooling, Segmenting
from kdl_nipype.results.folder import write_provenance
from kdl_nipype.results.result import Result
from kdl_nipype.results.target import check_result_target, staged_result
from kdl_nipype.runtime.atomic import AnyPath, check_target, staged_file, staged_folder
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.learn import learn
from kdl_nipype.stages.segment import segment


class Demo(NamedTuple):
    """What the demo wrote, and how many of the fifth subject's streamlines got their true name."""

    dataset: Path
    clusters: Path
    dictionary: Path
    named: Path
    n_correct: int
    n_streamlines: int


def demo(out_dir: AnyPath, *, force: bool = False, num_threads: int | None = None) -> Demo:
    """Cluster the first of DIPY's five subjects, and label the fifth with the other four's bundles.

    No output takes its place until all are made, so a run that fails or is interrupted leaves an
    earlier demo as it was, and nothing that would make the next run ask for `force`.
    """
    out = Path(out_dir)
    dataset, dictionary, named = out / "bids", out / "named.npz", out / "named"
    check_result_target(out, force=force)
    check_target(dataset, force=force)
    check_target(dictionary, force=force)
    check_result_target(named, force=force)
    with (
        staged_result(out, (), force=force) as new_clusters,
        staged_result(named, (), force=force) as new_named,
        staged_file(dictionary, force=force) as new_dictionary,
        staged_folder(dataset, force=force) as new_dataset,
    ):
        subjects = write_example_dataset(new_dataset)
        first, *_, fifth = (dataset / path.relative_to(new_dataset) for path in subjects)
        clusters = cluster(
            subjects[0], new_clusters, Learning(n_bundles=3), Output(), num_threads=num_threads
        )
        _record_inputs(new_clusters, clusters, tractogram=first)

        pooling = Pooling(use_labels=True, register=True)
        learn(subjects[:4], new_dictionary, pooling, Learning(), num_threads=num_threads)
        settings = Segmenting(register=True)
        labelled = segment(
            subjects[4], new_dictionary, new_named, settings, Output(), num_threads=num_threads
        )
        _record_inputs(new_named, labelled, tractogram=fifth, dictionary=dictionary)
        counts = _count_correct(labelled, subjects[4]), len(labelled.labels)
    return Demo(dataset, out, dictionary, named, *counts)


def _record_inputs(folder: Path, result: Result, **inputs: Path) -> None:
    """Give the provenance the inputs' final paths, in place of the temporary ones."""
    paths = {role: str(path.absolute()) for role, path in inputs.items()}
    write_provenance(folder, result.provenance | {"inputs": paths})


def _count_correct(result: Result, truth: Path) -> int:
    """Count the streamlines that got the name of the group that holds them in `truth`."""
    groups = open_tractogram(truth).groups
    return sum(
        int(np.sum(result.labels[groups[name]] == label))
        for label, name in enumerate(result.dictionary.names)
    )


def write_example_dataset(folder: AnyPath) -> list[Path]:
    """Write a TRX per subject, each in its own space and with its three bundles as groups."""
    from dipy.data import get_fnames

    names = []
    with tempfile.TemporaryDirectory() as unpacked, staged_folder(folder) as staged:
        with zipfile.ZipFile(get_fnames(name="minimal_bundles")) as archive:
            archive.extractall(unpacked)
        for number, subject in enumerate(sorted(Path(unpacked).glob("sub_*")), start=1):
            names.append(Path(f"sub-{number:02}", "dwi", f"sub-{number:02}_tractogram.trx"))
            (staged / names[-1]).parent.mkdir(parents=True)
            file = open_tractogram(subject)
            chunks = list(file.chunks())
            points = np.concatenate([chunk.points for chunk in chunks])
            with open_writer(
                staged / names[-1], enclosing_grid(None, points.min(axis=0), points.max(axis=0))
            ) as writer:
                for chunk in chunks:
                    writer.write(chunk)
                writer.groups = file.groups
        description = {
            "Name": "DIPY's minimal bundles",
            "BIDSVersion": "1.10.0",
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "kdl demo"}],
        }
        (staged / "dataset_description.json").write_text(json.dumps(description, indent=2) + "\n")
    return [Path(folder) / name for name in names]
