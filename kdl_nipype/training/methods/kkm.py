"""Kernel k-means (KKM): each streamline belongs to one bundle."""

from typing import Any

from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.coders import Coder, NearestAtom
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.methods.paper import ROUNDS, PaperMethod


class KernelKMeans(PaperMethod):
    summary = f"Kernel k-means {ROUNDS}."
    tract_width = 1.5  # Chosen: under a narrow kernel, it puts all strays into one bundle.

    def coder(self, sample: Sample, kernel: Kernel) -> tuple[Coder, dict[str, Any]]:
        return NearestAtom(), {}


METHOD = KernelKMeans
