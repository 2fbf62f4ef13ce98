"""`kdl demo`: the real job, on the real streamlines that DIPY ships."""

import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from kdl_nipype.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.io.results import ResultFolder, check_result_target
from kdl_nipype.io.tractograms import enclosing_grid, open_tractogram, open_writer
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages.cluster import cluster


def demo(out_dir: AnyPath, *, force: bool = False, num_threads: int | None = None) -> ResultFolder:
    """Lay out DIPY's five subjects as a BIDS dataset in `out_dir`/bids, and cluster the first."""
    check_result_target(out_dir, force=force)
    check_target(Path(out_dir) / "bids", force=force)
    subjects = write_example_dataset(Path(out_dir) / "bids", force=force)
    return cluster(
        subjects[0], out_dir, Learning(n_bundles=3), Output(), force=force, num_threads=num_threads
    )


def write_example_dataset(folder: AnyPath, *, force: bool = True) -> list[Path]:
    """Write a TRX per subject, each in its own space and with its three bundles as groups."""
    from dipy.data import get_fnames

    names = []
    with tempfile.TemporaryDirectory() as unpacked, staged_folder(folder, force=force) as staged:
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
