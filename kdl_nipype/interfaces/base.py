"""What every interface shares: its cache key, threads, output name, warnings and errors."""

import hashlib
import itertools
import logging
import os
import warnings
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from kdl_nipype.errors import InputError, recording
from kdl_nipype.interfaces.companions import files_read_with
from kdl_nipype.interfaces.fields import (
    InputPath,
    holds_paths,
    option_trait,
    shared_file,
    texts,
    with_options,
)
from kdl_nipype.interfaces.nipype_private import file_hashes
from kdl_nipype.options import FIELDS_HELP, FILES, NUM_THREADS, Output, Profiling
from kdl_nipype.results.result import Result
from kdl_nipype.runtime.fingerprint import fingerprint

_log = logging.getLogger("nipype.interface")


class StageInputSpec(BaseInterfaceInputSpec):
    num_threads = option_trait(NUM_THREADS, nohash=True)
    force = traits.Bool(False, usedefault=True, nohash=True, desc="replace an existing output")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Add what Nipype's key overlooks.

        That is: decimals past the tenth, every file that is read along with an input, where a
        link leads, the paths that the outputs record, and the code that does the work.
        """
        listed, digest = super().get_hashval(hash_method)
        given = self.get_traitsfree()
        values = [(name, given[name]) for name in sorted(given) if not self.trait(name).nohash]
        files = [file for path in self._paths_read() for file in files_read_with(path)]
        # Nipype has hashed the inputs themselves, and some are too large to hash twice.
        named = set(self._paths_given())
        hashes = [str(file) for file in files if file not in named]
        extra = [digest, fingerprint(), values, [str(file.resolve()) for file in files]]
        extra.append(file_hashes(self, hashes, hash_method))
        return listed, hashlib.sha256(repr(extra).encode()).hexdigest()[:32]

    def _paths_given(self) -> list[Path]:
        given = sorted(self.get_traitsfree().items())
        values = [value for name, value in given if holds_paths(self.trait(name))]
        lists = (value if isinstance(value, list) else [value] for value in values)
        return [Path(path) for paths in lists for path in paths if path]

    def _paths_read(self) -> list[Path]:
        """The inputs that are files or folders. A stage that reads others adds them."""
        return self._paths_given()


class FileInputSpec(StageInputSpec):
    out_file = File(hash_files=False, desc="file to write (default: in the working folder)")


class FolderInputSpec(StageInputSpec):
    out_dir = Directory(hash_files=False, desc="folder to write (default: in the working folder)")


@with_options(Profiling.options())
class MeasuringInputSpec(StageInputSpec):
    maps = InputMultiObject(InputPath(), desc=FILES["maps"])
    map_names = texts("a name for each map (default: from its file name)")
    fields = texts(FIELDS_HELP)
    weights = shared_file("weights")


class StageOutputSpec(TraitedSpec):
    warnings = traits.List(traits.Str, desc="the run's warnings, which are also logged")


class Stage(SimpleInterface):
    """A subclass names its default output, and calls its stage in `_run_stage`."""

    _default_name: ClassVar[str]
    _exclusive: ClassVar[tuple[str, ...]] = ()

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        """Do the work with the inputs that are set, and return the outputs."""
        raise NotImplementedError

    def _keywords(self, *names: str) -> dict[str, Any]:
        """The named inputs and those that every stage takes, with None for what is not set."""
        given = self.inputs.get_traitsfree()
        return {name: given.get(name) for name in (*names, "force", "num_threads")}

    def _run_interface(self, runtime: Any) -> Any:
        given, interface = self.inputs.get_traitsfree(), type(self).__name__
        if len(clash := [name for name in self._exclusive if given.get(name)]) > 1:
            raise InputError(f"{interface}: {' and '.join(clash)} exclude each other; set only one")
        folder, chosen = Path(runtime.cwd), given.get("out_file") or given.get("out_dir")
        out = folder / chosen if chosen else _unused(folder / self._default_name)
        with warnings.catch_warnings(record=True) as caught, recording() as said:
            try:
                outputs = self._run_stage(given, out)
            except InputError as error:
                raise InputError(f"{interface}: {error}") from error
            finally:
                shown = list(dict.fromkeys(str(warning.message) for warning in caught))
                for message in shown:
                    _log.warning("%s: %s", interface, message)
        self._results = {**outputs, "warnings": list(dict.fromkeys(said + shown))}
        return runtime


def _unused(path: Path) -> Path:
    """`path`, numbered if it is taken: outside a node, the folder holds earlier runs."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


@with_options(Output.options())
class ResultInputSpec(FolderInputSpec):
    pass


class ResultOutputSpec(StageOutputSpec):
    out_dir = Directory(exists=True, desc="the result folder, which holds the other outputs")
    labels = File(exists=True, desc="each streamline's bundle, or -1 for none (.npy)")
    memberships = File(exists=True, desc="each streamline's membership of each bundle (.npz)")
    confidence = File(exists=True, desc="with an atlas, each streamline's confidence (.npy)")
    bundles = File(exists=True, desc="the input's streamlines, with a group per bundle (.trx)")
    bundle_files = traits.List(File(exists=True), desc="with split, the files of the bundles")
    table = File(exists=True, desc="each bundle's size, shape and status (.tsv)")
    dictionary = File(exists=True, desc="the dictionary that gave the labels (.npz)")
    provenance = File(exists=True, desc="inputs, versions and resolved parameters (.json)")
    report = File(exists=True, desc="the report, unless no_report is set (.html)")
    laterality = File(exists=True, desc="laterality indices of left and right bundles (.tsv)")
    profiles = File(exists=True, desc="with maps or fields, their profiles (.tsv)")
    means = File(exists=True, desc="with maps or fields, their whole-bundle means (.tsv)")


def result_outputs(result: Result) -> dict[str, Any]:
    """The values of `ResultOutputSpec`."""
    folder = result.path
    assert folder
    files = {
        "labels": "labels.npy",
        "memberships": "memberships.npz",
        "confidence": "confidence.npy",
        "bundles": "bundles.trx",
        "table": "bundles.tsv",
        "dictionary": "dictionary.npz",
        "provenance": "provenance.json",
        "report": "report.html",
        **{kind: f"{kind}.tsv" for kind in ("laterality", "profiles", "means")},
    }
    return {
        "out_dir": folder,
        "bundle_files": sorted(folder.glob("bundles/*")),
        **{key: path for key, name in files.items() if (path := folder / name).exists()},
    }
