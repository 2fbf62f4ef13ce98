"""Running independent jobs under Nipype, so that one's failure spares the others."""

import logging
import os
import re
import signal
import tempfile
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from kdl_nipype.bids.crashes import NO_ROOM, cause, failed_job
from kdl_nipype.bids.plugins import Plugin
from kdl_nipype.errors import InputError, unwritable
from kdl_nipype.runtime.locks import locked
from kdl_nipype.runtime.memory import memory_limit
from kdl_nipype.runtime.threads import granted_cores

_log = logging.getLogger(__name__)
# The most threads that one job gets by default. Chosen.
_MOST_THREADS = 8
# The most subjects that a run locks one by one. Chosen: each lock is an open file, of which a
# process may have as few as 256.
_MOST_LOCKS = 100
# The share of the granted memory that the jobs may book by default. Chosen.
_MEMORY_SHARE = 0.9


@dataclass
class Outcome:
    """The outputs of a job's nodes, by name, or why it failed."""

    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    error: Exception | None = None

    @property
    def warnings(self) -> list[str]:
        """The warnings of every node, including those that were taken from the cache."""
        said = (text for outputs in self.outputs.values() for text in outputs.get("warnings", ()))
        return list(dict.fromkeys(said))


class Engine:
    """The plugin, the resources and the working folder of one run."""

    def __init__(self, args: Namespace) -> None:
        self._work_dir: Path = args.work_dir or args.out_dir / ".work"
        self._logs: Path = args.out_dir / "logs"
        self._force, self._threads = args.force, args.omp_nthreads
        self._plugin = Plugin.read(args.use_plugin or "MultiProc")
        self._plugin.check(self._work_dir)
        given = self._plugin.arguments  # a flag overrides the file
        self._nprocs = given["n_procs"] = args.nprocs or given.get("n_procs") or granted_cores()
        given["memory_gb"] = (
            args.mem_gb or given.get("memory_gb") or _MEMORY_SHARE * memory_limit() / 2**30
        )

    def threads(self, n_jobs: int) -> int:
        """The threads for each of `n_jobs` jobs."""
        if not self._plugin.is_local:
            return self._threads or 1
        share = self._nprocs if self._plugin.name == "Linear" else self._nprocs // n_jobs
        return min(self._threads or max(1, min(share, _MOST_THREADS)), self._nprocs)

    @contextmanager
    def claim(self, subjects: Collection[str], *, group: bool) -> Iterator[None]:
        """Lock these subjects' part of the working folder against other runs, for the block.

        The jobs of a cluster's array each have their own subjects. They take the whole folder's
        lock in turn, only for as long as they need to lock those, and then work side by side. A
        `group` run keeps the folder's lock, and so does one with too many subjects to lock each.
        """
        try:
            self._work_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(self._work_dir, error) from error
        with ExitStack() as gate, ExitStack() as own:
            gate.enter_context(locked(self._work_dir))
            whole = group or len(subjects) > _MOST_LOCKS
            for name in subjects:
                own.enter_context(
                    locked(self._work_dir, sha256(os.fsencode(name)).hexdigest()[:16])
                )
                if whole:  # the lock was taken only to wait for any run that held it
                    own.close()
            if not whole:
                gate.close()
            yield

    def run(self, step: str, jobs: Mapping[str, Workflow | Node]) -> dict[str, Outcome]:
        """Run each job in the folder `step`/its name."""
        if not jobs:
            return {}
        outcomes = {name: Outcome() for name in jobs}
        names = {_node_name(name): name for name in jobs}
        workflow = Workflow(step, base_dir=str(self._work_dir))
        for safe, name in names.items():
            holder = Workflow(safe)
            holder.add_nodes([jobs[name]])
            workflow.add_nodes([holder])
        for node in map(workflow.get_node, workflow.list_node_names()):
            node.overwrite = self._force or None

        def note(node: Node, status: str) -> None:
            if interrupts:
                raise interrupts[0]
            name = names[node.fullname.split(".")[1]]
            if status == "start" and (self._force or not all(node.is_cached())):
                _log.info("%s: %s", name, node.name)
            elif status == "end":
                # Linear also "ends" the nodes that it skips after a failure, which have no result.
                with suppress(FileNotFoundError):
                    outcomes[name].outputs[node.name] = node.result.outputs.get_traitsfree()

        defaults = {"status_callback": note, "raise_insufficient": False}
        with self._crash_folder() as crashes, _silenced(), _caught_interrupts() as interrupts:
            workflow.config["execution"] = {
                "crashdump_dir": str(crashes),
                "crashfile_format": "txt",
                "create_report": False,
                "remove_unnecessary_outputs": False,
                "remove_node_directories": False,
                "stop_on_first_crash": False,
                "poll_sleep_duration": 0.1 if self._plugin.is_local else 2,
            }
            try:
                with self._plugin.runner(workflow, defaults) as runner:
                    workflow.run(runner)
            except Exception as error:
                if "Could not submit" in str(error):
                    reason = " ".join(str(error).split())[-300:]
                    raise InputError(f"the scheduler refused a job: {reason}") from error
                if isinstance(error, OSError) and error.errno in NO_ROOM:
                    raise unwritable(self._work_dir, error) from error
                if not any(crashes.iterdir()):
                    raise
            for crash in crashes.iterdir():
                text = crash.read_text(errors="replace")
                if (job := failed_job(text)) in names:
                    outcomes[names[job]].error = cause(text, crash, self._work_dir)
        for name, outcome in outcomes.items():
            if not outcome.error and len(outcome.outputs) < _count_stages(jobs[name]):
                outcome.error = RuntimeError("its jobs did not finish; run this again")
        return outcomes

    @contextmanager
    def _crash_folder(self) -> Iterator[Path]:
        """A folder of this run's own, which stays only if something crashed."""
        try:
            self._logs.mkdir(exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="crashes-", dir=self._logs))
        except OSError as error:
            raise unwritable(self._logs, error) from error
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()


def _count_stages(job: Workflow | Node) -> int:
    names = job.list_node_names() if isinstance(job, Workflow) else [job.name]
    return len(set(names) - {"inputnode", "outputnode"})


def _node_name(name: str) -> str:
    """Escape a name, so that it stays distinct and is safe in a path and in a batch script."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f"_{ord(match[0]):x}_", name)


@contextmanager
def _caught_interrupts() -> Iterator[list[BaseException]]:
    """Collect the exceptions that signal handlers raise, as for Ctrl-C or a scheduler's SIGTERM.

    Nipype takes one that is raised within a node for that node's own failure, and would go on to
    the next node.
    """
    interrupts: list[BaseException] = []

    def noting(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as interrupt:
            interrupts.append(interrupt)
            raise

    with ExitStack() as stack:
        with suppress(ValueError):  # not the main thread
            for number in signal.valid_signals():
                if callable(handler := signal.getsignal(number)):
                    signal.signal(number, partial(noting, handler))
                    stack.callback(signal.signal, number, handler)
        yield interrupts


@contextmanager
def _silenced() -> Iterator[None]:
    """Silence Nipype, which otherwise logs every step and traceback to standard output."""
    logger = logging.getLogger("nipype")
    handlers, logger.handlers = logger.handlers, [logging.NullHandler()]
    try:
        yield
    finally:
        logger.handlers = handlers
