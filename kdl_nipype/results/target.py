"""Making room for a result, or for an output beside one, without losing a file of the user's."""

import os
from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import product
from pathlib import Path

from kdl_nipype.errors import InputError
from kdl_nipype.io.text import safe_file_names
from kdl_nipype.options import MAP_KINDS, SPACE, Imaging, Output
from kdl_nipype.results.exporting import possible_files
from kdl_nipype.results.folder import ENTRIES, ResultFolder
from kdl_nipype.results.upgrading import check_not_users_own, has_later_files
from kdl_nipype.runtime.atomic import AnyPath, check_target, exclusive, staged_folder


def check_result_target(
    folder: AnyPath, *, force: bool, inputs: Iterable[AnyPath | None] = ()
) -> None:
    """Refuse a folder in which a new result would replace anything.

    The one exception is an earlier result, if `force` is set.
    """
    folder, inputs = Path(folder), list(inputs)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give the name of a folder")
    if not folder.exists():
        check_target(folder, force=force)  # it may be a link to something absent
    with exclusive(folder):
        present = [name for name in ENTRIES if os.path.lexists(folder / name)]
        if _may_hold_users_tables(folder):
            check_not_users_own(folder, present)
    for name in present:
        check_target(folder / name, force=True, inputs=inputs)
    if present and not {"provenance.json", "labels.npy"} & set(present):
        raise InputError(
            f"{folder}: holds {present[0]}, but no result of kdl; choose another folder"
        )
    if present and not force:
        raise InputError(
            f"{folder}: holds a result already; replace it with --force, or choose another folder"
        )


def staged_result(
    folder: AnyPath, names: Sequence[str], *, force: bool
) -> AbstractContextManager[Path]:
    """Stage a result with bundles of these `names`, to replace all of an earlier one."""
    return staged_folder(folder, ENTRIES, force=force, spared=partial(users_files, names))


def users_files(new_names: Sequence[str], folder: Path) -> list[Path]:
    """Return the files in a result's subfolders that no command of ours has put there.

    Ours are named after the result's bundles. If it is too damaged to tell those, they are taken to
    be the new result's.
    """
    weighted = (folder / "streamline_weights.npy").exists()
    try:
        result = ResultFolder(folder)
        names, formats = result.table["name"], [result.provenance["parameters"].get("split")]
    except (InputError, KeyError):
        names, formats = list(new_names), list(Output.options()["split"].choices)
    ours = {
        folder / "bundles" / name
        for form in formats
        if form
        for name in possible_files(form, names, weighted=weighted)
    }
    stems = safe_file_names(names)
    for kind, space in product(MAP_KINDS, SPACE.choices):
        ours |= {maps_folder(folder, kind, space) / f"{stem}.nii.gz" for stem in stems}
    return files_besides(ours, folder / "bundles", folder / "maps")


def maps_folder(result_dir: AnyPath, kind: str, space: str) -> Path:
    """Return where a result keeps these images. The default kind and space have no subfolder."""
    return Path(result_dir, "maps", space * (space != Imaging.space), kind * (kind != Imaging.kind))


def files_besides(ours: Collection[Path], *folders: Path) -> list[Path]:
    """Return the other files under these folders, which replacing those would lose."""
    # A link to a folder is only unlinked, so nothing behind it is lost.
    paths = (path for one in folders if not one.is_symlink() for path in one.rglob("*"))
    return [path for path in paths if path not in ours and (path.is_symlink() or not path.is_dir())]


def _may_hold_users_tables(folder: Path) -> bool:
    with suppress(InputError):
        return not has_later_files(ResultFolder(folder).provenance)
    return False


def check_output(
    result_dir: AnyPath,
    target: AnyPath,
    entry: str = "",
    *,
    force: bool,
    inputs: Iterable[AnyPath | None] = (),
) -> None:
    """Like `check_target`, with all of a result but `entry` counted among the inputs."""
    others = [Path(result_dir, name) for name in ENTRIES if name != entry]
    check_target(target, force=force, inputs=[*inputs, *others])


def is_entry(result_dir: AnyPath, path: AnyPath, entry: str) -> bool:
    """Whether `path` is that of this entry of a result, which need not exist."""
    return Path(path).name == entry and Path(path).parent.resolve() == Path(result_dir).resolve()
