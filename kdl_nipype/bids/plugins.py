"""Which Nipype plugin runs the jobs, and with what resources."""

import getpass
import json
import math
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import yaml
from nipype import Workflow
from nipype.pipeline import plugins

from kdl_nipype.errors import InputError
from kdl_nipype.interfaces.nipype_private import SturdyMultiProcPlugin
from kdl_nipype.io.text import read_text

# Both names get `SturdyMultiProcPlugin`, because neither of Nipype's own survives a killed worker.
_POOLS = ("MultiProc", "LegacyMultiProc")
_LOCAL = ("Linear", *_POOLS)
_SUBMITTERS = {"SLURM": "sbatch", "LSF": "bsub", "OAR": "oarsub", "Condor": "condor_qsub"}
_SUBMITTERS |= dict.fromkeys(("SGE", "PBS"), "qsub")
# Plugins that submit a whole graph are left out, because they return before it has run.
_NAMES = (*_LOCAL, *_SUBMITTERS, "IPython")


@dataclass(frozen=True)
class Plugin:
    """A plugin's name, and the user's arguments for it."""

    name: str
    arguments: dict[str, Any]

    @classmethod
    def read(cls, word: str) -> Self:
        """Read a plugin's name, or a YAML or JSON file with `plugin` and `plugin_args`."""
        if word in _NAMES:
            return cls(word, {})
        if not Path(word).exists():
            raise InputError(f"{word}: no such file; give a YAML file, or {', '.join(_NAMES)}")
        content = _parse(word)
        name, arguments = content.pop("plugin", None), content.pop("plugin_args", None) or {}
        if not isinstance(name, str) or not isinstance(arguments, dict) or content:
            raise InputError(
                f"{word}: must hold 'plugin: NAME', a mapping plugin_args, and no more"
            )
        if name not in _NAMES:
            raise InputError(f"{word}: plugin {name!r} cannot be used; use {', '.join(_NAMES)}")
        for key, kinds in {"n_procs": (int,), "memory_gb": (int, float)}.items():
            if type(value := arguments.get(key, 1)) not in kinds or not value > 0:
                raise InputError(f"{word}: {key} is {value!r}; give a number above 0")
        return cls(name, arguments)

    @property
    def is_local(self) -> bool:
        """Whether the jobs share this machine."""
        return self.name in _LOCAL

    def check(self, work_dir: Path) -> None:
        """Refuse a scheduler that cannot work here."""
        if self.name == "IPython" and not find_spec("ipyparallel"):
            raise InputError(
                "plugin IPython needs ipyparallel, which is not installed; run pip install "
                "ipyparallel, or leave out --use-plugin"
            )
        if self.name not in _SUBMITTERS:
            return
        if not shutil.which(_SUBMITTERS[self.name]):
            raise InputError(
                f"plugin {self.name} needs {_SUBMITTERS[self.name]}, which is not on the PATH; "
                "run this on the cluster, or leave out --use-plugin"
            )
        if re.search(r"[^\w/.+@=,:-]", str(work_dir.resolve())):  # Nipype does not quote it
            raise InputError(
                f"{work_dir}: plugin {self.name} cannot use a path with spaces or special "
                "characters; choose a plain one with -w"
            )
        os.environ.setdefault("LOGNAME", getpass.getuser())  # Nipype names the jobs after it

    @contextmanager
    def runner(self, workflow: Workflow, defaults: dict[str, Any]) -> Iterator[Any]:
        """The plugin, ready for one run of `workflow`."""
        arguments = defaults | self.arguments
        if self.name == "SLURM" and "template" not in arguments:
            _request_resources(workflow, str(arguments.get("sbatch_args", "")))
        if self.name not in _POOLS:
            yield getattr(plugins, f"{self.name}Plugin")(plugin_args=arguments)
            return
        runner = SturdyMultiProcPlugin(arguments)
        try:
            yield runner
        finally:
            runner.stop()


def _parse(path: str) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)  # which, unlike YAML, allows tabs
    except ValueError:
        try:
            content = yaml.safe_load(text)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            where = f" at line {mark.line + 1}" if mark else ""
            raise InputError(f"{path}: not valid YAML{where}; correct it there") from error
    return content if isinstance(content, dict) else {}


def _request_resources(workflow: Workflow, given: str) -> None:
    """Ask Slurm for each node's cores and memory, which Nipype does not do by itself.

    What the user has `given` in sbatch_args is not overridden.
    """
    for node in map(workflow.get_node, workflow.list_node_names()):
        cores = "" if re.search(r"(^|\s)(-c|--cpus)", given) else f"--cpus-per-task={node.n_procs}"
        memory = "" if "--mem" in given else f"--mem={math.ceil(node.mem_gb * 1024)}M"
        node.plugin_args = {"sbatch_args": f"{cores} {memory}"}
