"""The Fisher information on the CFOs in all the samples of a frame, echoes included."""

import numpy as np

from .. import checks
from ..arrays import Array, mix, stack
from ..estimation.block_model import BlockModel
from ..training.frame import Frame


def fisher_of_all_samples(frame: Frame, g: Array, cfo: Array) -> tuple[Array, float]:
    """Return Re DᴴPD as in `cfo_bound`, and the energy of D.

    First every block gets a free channel. If there are more blocks than the patterns have
    dimensions, those channels are tied together, and that adds information.
    """
    from scipy.linalg import null_space

    model = BlockModel(frame, cfo, range(frame.blocks), frame.taps)
    angles = model.rate * (frame.starts - frame.lead)  # of each block's start, for a CFO of 1
    rotation = frame.rotation(frame.starts - frame.lead, np.repeat(cfo, frame.taps))[..., None]
    x = mix(frame.patterns.T, stack(g)).reshape(frame.blocks, frame.subcarriers, -1) * rotation
    slopes = model.slopes(x)
    left = np.array([model.residual(slope).ravel() for slope in slopes])
    fisher, energy = (left.conj() @ left.T).real, float(np.sum(np.abs(slopes) ** 2))
    if frame.unmixing[1] == frame.blocks:
        return fisher, energy

    # Each vector n with Φn = 0 demands that Σ n_b ḡ_b = 0: one row of C for each tap.
    null = null_space(frame.patterns, 1e-10)
    checks.fits_memory("A bound for these patterns", 64 * null.size * frame.subcarriers**2)
    adjoint = np.kron(null.conj()[:, None], np.eye(frame.subcarriers)) * rotation  # Cᴴ, by block
    covariance = np.tensordot(adjoint.conj(), _solve_normal(model, adjoint), ([0, 1], [0, 1]))
    broken = []  # how far the change of channel that mimics each CFO breaks those demands
    for user, slope in enumerate(slopes):
        own = np.arange(frame.subcarriers)[:, None] // frame.taps == user
        mimic = model.solve(slope) + 1j * angles[:, None, None] * x * own
        broken.append(np.tensordot(adjoint.conj(), mimic, ([0, 1], [0, 1])))
    weighted = [np.linalg.solve(covariance, part) for part in broken]
    return fisher + np.array([[np.vdot(a, b).real for a in broken] for b in weighted]), energy


def _solve_normal(model: BlockModel, right: Array) -> Array:
    """Return (AᴴA)⁻¹ times `right`, by the two sweeps of `BlockModel.solve`."""
    heads = [matrix[: model.reach] for matrix in model.matrices]
    echoes = [matrix[model.period :] for matrix in model.matrices]
    x = np.empty(right.shape, complex)
    for b in range(len(x)):
        passed_on = heads[b].conj().T @ (echoes[b - 1] @ x[b - 1]) if b > 0 else 0
        x[b] = model.inverses[b] @ (right[b] - passed_on)
    for b in reversed(range(len(x) - 1)):
        x[b] -= model.solvers[b][:, model.period :] @ (heads[b + 1] @ x[b + 1])
    return x
