"""The least TV within dose bounds, by an interior-point solver."""

import clarabel
import numpy as np
from scipy import sparse

from superplan.solver.tv import TotalVariation


def exact(problem, iterations=None):
    """Clarabel on the second-order cone form. With `iterations`, it is stopped early."""
    across, down = _differences(problem.open_maps)
    terms, beamlets = across.shape
    floored = np.isfinite(problem.lower)
    matrix = problem.matrix.astype(np.float64)
    linear = sparse.vstack([matrix, -matrix[floored], -sparse.eye_array(beamlets)])
    # Each term has a variable that is no less than the length of its two differences.
    cones = sparse.block_array([[None, sparse.eye_array(terms)], [across, None], [down, None]])
    by_term = np.arange(3 * terms).reshape(3, terms).T.ravel()
    padded = sparse.hstack([linear, sparse.csr_array((linear.shape[0], terms))])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.max_iter = iterations or settings.max_iter
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((beamlets + terms, beamlets + terms)),
        np.repeat([0.0, 1.0], [beamlets, terms]),
        sparse.csc_matrix(sparse.vstack([padded, -cones.tocsr()[by_term]])),
        np.concatenate([problem.upper, -problem.lower[floored], np.zeros(beamlets + 3 * terms)]),
        [clarabel.NonnegativeConeT(linear.shape[0]), *[clarabel.SecondOrderConeT(3)] * terms],
        settings,
    ).solve()
    if not iterations and solution.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel ended with {solution.status}.")
    x = np.array(solution.x[:beamlets])
    if not iterations and abs(TotalVariation(problem.open_maps)(x) / solution.obj_val - 1) > 1e-5:
        raise RuntimeError("Clarabel's objective is not the engine's total variation.")
    return np.maximum(x, 0)


def _differences(open_maps):
    """The two matrices that give each TV term's differences, with zero around every field."""
    across, down = [], []
    for mask in open_maps:
        framed = np.pad(mask, 1)
        place = sparse.eye_array(framed.size, format="csr")[:, np.flatnonzero(framed)]
        width = framed.shape[1]
        across.append(place[1 : 1 - width] - place[:-width])
        down.append(place[width:] - place[:-width])
    across, down = (sparse.block_diag(parts, format="csr") for parts in (across, down))
    used = np.diff(across.indptr) + np.diff(down.indptr) > 0
    return across[used], down[used]
