"""All that rests on Nipype's private names. tests/test_private_names.py tells which has changed."""

import logging
import multiprocessing
import os
import signal
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec
from nipype.interfaces.base.traits_extension import BasePath
from nipype.pipeline import plugins


class ExistingPath(BasePath):
    """A trait for a folder, or for what may be a file or a folder, which Nipype has none for."""

    def __init__(self, *, folder: bool, **metadata: Any) -> None:
        self._is_dir = folder
        super().__init__(exists=True, **metadata)


def file_hashes(spec: BaseInterfaceInputSpec, files: list[str], method: str | None) -> Any:
    """Return each file with its hash, by date or by content, as Nipype would for an input."""
    return spec._get_sorteddict(files, True, hash_method=method)


class SturdyMultiProcPlugin(plugins.MultiProcPlugin):
    """MultiProc, except that a killed worker fails its job.

    Nipype's own plugin waits for ever on a worker that was killed, as for lack of memory.
    """

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self._other_children = set(multiprocessing.active_children())
        self._new_pool()

    def stop(self) -> None:
        """End the workers, which are still busy only if the run was interrupted."""
        for worker in set(multiprocessing.active_children()) - self._other_children:
            worker.terminate()
        self.pool.shutdown(cancel_futures=True)

    def _new_pool(self) -> None:
        self.pool.shutdown(wait=False)
        context = multiprocessing.get_context(self.plugin_args.get("mp_context"))
        self.pool: ProcessPoolExecutor = ProcessPoolExecutor(self.processors, context, _start)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        with suppress(BrokenProcessPool):
            return super()._submit_job(node, updatehash)
        self._new_pool()
        return super()._submit_job(node, updatehash)

    def _async_callback(self, args: Any) -> None:
        """Do nothing, since `_get_result` polls the futures instead."""

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if (error := future.exception()) is None:
            return future.result()
        killed = "a worker was killed, perhaps for memory; run again, with a lower --nprocs"
        if isinstance(error, BrokenProcessPool):
            return {"result": None, "traceback": [f"RuntimeError: {killed}\n"]}
        return {"result": None, "traceback": traceback.format_exception(error)}


def _start() -> None:
    """Set up a worker, which leaves output and interrupts to its parent, and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):  # a handler that the fork has copied
            signal.signal(number, signal.SIG_DFL)
    logging.getLogger("nipype").handlers = [logging.NullHandler()]
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent does, since one that is killed outright cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
