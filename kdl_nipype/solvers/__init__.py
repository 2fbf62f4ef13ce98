"""The paper's algorithms of kernel dictionary learning. They see matrices, never streamlines.

There are n samples, of which the first p are the landmarks, and m atoms. All modules use this
notation, in which W is the transpose of the paper's:

    Φ, Φ_L               the samples and the landmarks in the kernel's feature space
    K_nL    (n, p)       the kernel between samples and landmarks; K_LL is its first p rows
    A       (p, m)       `atoms`: each column is a non-negative mix of landmarks
    W       (n, m)       `codes`: each row is a sample's non-negative weights on the atoms
    G       (m, m)       `gram` = Aᵀ K_LL A, the inner products of the atoms
    C       (n, m)       `correlations` = K_nL A, those of the samples with the atoms

Every method minimises ½ ‖Φ - Φ_L A Wᵀ‖² + penalty(W) over A >= 0 and W >= 0. Up to a constant, the
first term is ½ tr(W G Wᵀ) - tr(Cᵀ W). The methods differ in the penalty or the constraint on W.
docs/method.md has a table of the paper's algorithms and their modules.
"""
