"""Nodes that tell the scheduler what they need."""

from collections.abc import Sequence

from nipype import IdentityInterface, Node, Workflow

from kdl_nipype.interfaces.base import Stage
from kdl_nipype.options import NUM_THREADS

# The GB that a node books. Chosen: peak memory is set by the sample that is learnt from, and grows
# only slowly with the input. docs/benchmarks.md has the measurements.
MEM_GB = 3.0


def stage_node(stage: Stage, name: str, num_threads: int, mem_gb: float | None) -> Node:
    """A node that is held to the threads that it books."""
    threads = NUM_THREADS.check("num_threads", num_threads) or 1
    node = Node(stage, name=name, n_procs=threads, mem_gb=mem_gb or _estimate(stage))
    # Nipype would delete the files beside a table, such as its record, if only the table is linked.
    node.config = {"execution": {"remove_unnecessary_outputs": False}}
    return node


def _estimate(stage: Stage) -> float:
    """The usual need, or more for a kernel of many landmarks by up to 50,000 streamlines."""
    landmarks = getattr(stage.inputs, "n_landmarks", 0) or 0
    samples = 50_000 if hasattr(stage.inputs, "in_files") else max(10_000, 2 * landmarks)
    return max(MEM_GB, 1 + (9 * samples + 8 * landmarks) * landmarks / 1e9)


def link(workflow: Workflow, source: Node, target: Node, fields: Sequence[str]) -> None:
    """Connect the fields that have the same name on both sides."""
    workflow.connect([(source, target, [(field, field) for field in fields])])


def boundary(name: str, fields: Sequence[str]) -> Node:
    """An `inputnode` or an `outputnode`."""
    return Node(IdentityInterface(fields=list(fields)), name=name)
