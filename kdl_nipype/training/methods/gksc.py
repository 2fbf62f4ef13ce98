"""Group sparse kernelized clustering (GKSC), which empties the bundles that it does not need."""

from typing import Any

from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.admm import Admm
from kdl_nipype.solvers.coders import Coder, column_norms
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.methods.paper import ROUNDS, PaperMethod


class GroupSparseClustering(PaperMethod):
    summary = (
        "Kernel sparse clustering with an L1 penalty of {lambda1} and an L2,1 group penalty "
        f"of {{lambda2}} {ROUNDS}."
    )
    drops_bundles = True

    def coder(self, sample: Sample, kernel: Kernel) -> tuple[Coder, dict[str, Any]]:
        settings, lambda2 = self.settings, self.settings.lambda2
        if lambda2 is None:
            # The norm of an atom's codes grows as the root of its bundle's size, so λ2 is scaled
            # alike. The sum of a landmark's squared kernel values estimates that size.
            expected_size = float((column_norms(kernel.values) ** 2).mean())
            lambda2 = settings.group_penalty * expected_size**0.5
        coder = Admm(settings.lambda1, lambda2, mu=settings.mu, max_iter=settings.admm_max_iter)
        return coder, {"lambda2": lambda2}


METHOD = GroupSparseClustering
