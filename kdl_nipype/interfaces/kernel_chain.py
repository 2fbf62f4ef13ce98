"""The paper's chain: one distance feeds many kernels, and one kernel many methods."""

from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import File, traits

from kdl_nipype.interfaces.base import (
    FileInputSpec,
    ResultInputSpec,
    ResultOutputSpec,
    Stage,
    StageOutputSpec,
    result_outputs,
)
from kdl_nipype.interfaces.fields import (
    InputPath,
    option_trait,
    shared_file,
    tractogram,
    with_options,
)
from kdl_nipype.options import Learning, Output
from kdl_nipype.stages import kernel_chain

_LEARNING = Learning.options()
_ADMM = ("lambda1", "mu", "admm_max_iter")


@with_options(_LEARNING, "distance", "n_points", "n_landmarks")
class StreamlineDistanceInputSpec(FileInputSpec):
    in_file = tractogram()
    reference = shared_file("reference")


class StreamlineDistanceOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the distances, for KernelMatrix")


class StreamlineDistance(Stage):
    """Distances among all streamlines, or for a large input from a sample to its landmarks.

    The output refers to the tractogram by its path, so the tractogram must stay in place.
    """

    input_spec = StreamlineDistanceInputSpec
    output_spec = StreamlineDistanceOutputSpec
    _default_name = "distances.npz"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings = Learning.picked_from(given)
        kernel_chain.distances(given["in_file"], out, settings, **self._keywords("reference"))
        return {"out_file": out}


@with_options(_LEARNING, "gamma")
class KernelMatrixInputSpec(FileInputSpec):
    in_file = InputPath("the out_file of StreamlineDistance", mandatory=True)


class KernelMatrixOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the kernel, for KKM, KSC, GKSC or ManifoldKSC")
    gamma = traits.Float(desc="the gamma that was used")


class KernelMatrix(Stage):
    """The Gaussian kernel of the distances."""

    input_spec = KernelMatrixInputSpec
    output_spec = KernelMatrixOutputSpec
    _default_name = "kernel.npz"

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings = Learning.picked_from(given)
        gamma = kernel_chain.kernel(given["in_file"], out, settings, **self._keywords())
        return {"out_file": out, "gamma": gamma}


@with_options(_LEARNING, "init", "max_iter", "tol", "seed")
class _MethodInputSpec(ResultInputSpec):
    in_file = InputPath("the out_file of KernelMatrix", mandatory=True)
    n_bundles = option_trait(_LEARNING["n_bundles"], mandatory=True)

    def _paths_read(self) -> list[Path]:
        """The kernel's file names the tractogram, which is labelled here."""
        behind = kernel_chain.sources(self.in_file) if self.in_file else []
        return [*super()._paths_read(), *behind]


class _Method(Stage):
    output_spec = ResultOutputSpec
    _method: ClassVar[str]

    def _run_stage(self, given: dict[str, Any], out: Path) -> dict[str, Any]:
        settings = Learning.picked_from(given | {"method": self._method})
        output, files = Output.picked_from(given), self._keywords("graph", "parcellation")
        return result_outputs(kernel_chain.fit(given["in_file"], out, settings, output, **files))


class KKMInputSpec(_MethodInputSpec):
    pass


class KKM(_Method):
    """Kernel k-means: each streamline belongs to one bundle."""

    input_spec = KKMInputSpec
    _method = _default_name = "kkm"


@with_options(_LEARNING, "sparsity")
class KSCInputSpec(_MethodInputSpec):
    pass


class KSC(_Method):
    """Kernel sparse clustering: each streamline belongs to at most `sparsity` bundles."""

    input_spec = KSCInputSpec
    _method = _default_name = "ksc"


@with_options(_LEARNING, *_ADMM, "group_penalty", "lambda2")
class GKSCInputSpec(_MethodInputSpec):
    pass


class GKSC(_Method):
    """Group-sparse KSC: it empties the bundles that it does not need."""

    input_spec = GKSCInputSpec
    _method = _default_name = "gksc"


@with_options(_LEARNING, *_ADMM, "manifold_penalty", "lambda_l", "end_radius")
class ManifoldKSCInputSpec(_MethodInputSpec):
    graph = shared_file("graph")
    parcellation = shared_file("parcellation")


class ManifoldKSC(_Method):
    """KSC with a graph prior: streamlines that end together get similar memberships."""

    input_spec = ManifoldKSCInputSpec
    _method = _default_name = "manifold"
    _exclusive = ("graph", "parcellation")
