"""The two-step recipe of practised users: one factorization, Arnoldi, and balanced truncation."""

import numpy as np
import pymetis
import scipy.sparse as sps
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.reductors.bt import BTReductor
from scipy.sparse.linalg import splu

STEPS = 30


def factorize(matrix: sps.csc_array):
    """Return a function that solves with the matrix, by SuperLU after nested dissection."""
    graph = sps.csr_array(matrix - sps.diags_array(matrix.diagonal()))
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    order = np.array(pymetis.nested_dissection(adjacency)[0])
    del graph, adjacency
    factors = splu(
        matrix[order][:, order].tocsc(),
        permc_spec='NATURAL',
        diag_pivot_thresh=0.01,
        options={'SymmetricMode': True},
    )
    places = np.argsort(order)
    return lambda columns: factors.solve(columns[order])[places]


def recipe(fom: LTIModel | SecondOrderModel, order: int) -> LTIModel:
    """Reduce a model whose matrices are sparse, with the shift 0."""
    second_order = isinstance(fom, SecondOrderModel)
    if second_order:
        mass, damping, stiffness, b, c, velocities, _ = fom.to_matrices()
    else:
        a, b, c, _, mass = fom.to_matrices()
        stiffness = -a
    solve, width = factorize(stiffness), b.shape[1]
    basis, forcing = np.empty((len(b), STEPS * width), order='F'), b
    for k in range(0, STEPS * width, width):
        block = solve(forcing)
        for _ in range(2):
            block -= basis[:, :k] @ (basis[:, :k].T @ block)
        basis[:, k : k + width] = block = np.linalg.qr(block)[0]
        forcing = mass @ block

    def project(matrix: sps.csc_array) -> np.ndarray:
        return basis.T @ (matrix @ basis)

    if second_order:
        matrices = map(project, (mass, damping, stiffness))
        rates = None if velocities is None else velocities @ basis
        small = SecondOrderModel.from_matrices(*matrices, basis.T @ b, c @ basis, rates).to_lti()
    else:
        small = LTIModel.from_matrices(project(a), basis.T @ b, c @ basis, E=project(mass))
    return BTReductor(small).reduce(order)
