"""Kernel sparse clustering (KSC): each streamline belongs to a few bundles at most."""

from typing import Any

from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.coders import Coder, Pursuit
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.methods.base import CODED, SPARSITY
from kdl_nipype.training.methods.paper import ROUNDS, PaperMethod


class SparseClustering(PaperMethod):
    summary = f"Kernel sparse clustering {ROUNDS}; {CODED}."

    def coder(self, sample: Sample, kernel: Kernel) -> tuple[Coder, dict[str, Any]]:
        return Pursuit(self.settings.sparsity or SPARSITY), {}


METHOD = SparseClustering
