"""Expectation propagation within each link, over a few hundred voxels."""

import numpy as np
from scipy.linalg import get_lapack_funcs

NEGLIGIBLE = 0.02  # of the noise: the least variance that a site adds, which keeps 1 − C exact
ROUNDING = 1e-5  # of Q's diagonal; it covers the errors of single precision


class Likelihoods:
    """The likelihood of each link's x: exp(scale·(2·Re(bᴴ·x) − xᴴ·Q·x)); scale is ½ for real x."""

    def __init__(self, F: np.ndarray, y: np.ndarray, weight: np.ndarray, is_complex: bool) -> None:
        self.scale, root = 1.0 if is_complex else 0.5, np.sqrt(weight)
        F, y = (
            (F * root[:, :, None]).reshape(*F.shape[:3], -1),
            (y * root).reshape(*y.shape[:2], -1, 1),
        )
        if not is_complex:
            F, y = F.view(np.float32), y[..., 0].view(np.float32)[..., None]
        self._Q = F.conj() @ F.swapaxes(2, 3) / self.scale
        self._b = (F.conj() @ y)[..., 0] / self.scale

    def merge(self) -> None:
        """Into one link, for an x that is the same on all."""
        self._Q, self._b = (x.sum((0, 1), keepdims=True) for x in (self._Q, self._b))

    def cavities(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each x's likelihood (eta, precision), with Gaussian sites as the others' priors.

        With S the sites' deviations, C = (I + S·Q·S)⁻¹ and the residual r = b − Q·mean:

            precision = (1 / diag(C) − 1) / S²      eta = C·S·r / (S·diag(C)) + precision·mean
        """
        factor, invert = get_lapack_funcs(("potrf", "trtri"), (self._Q,))
        own = self._Q.diagonal(0, 2, 3).real
        variance = np.maximum(variance, NEGLIGIBLE / np.maximum(own, NEGLIGIBLE)).astype(own.dtype)
        root, left = np.sqrt(variance), np.empty_like(variance)
        shift = root * (self._b - (self._Q @ mean.astype(self._Q.dtype)[..., None])[..., 0])
        for link in np.ndindex(own.shape[:2]):
            inner = root[link][:, None] * self._Q[link]
            inner *= root[link]
            loaded = 1 + variance[link] * own[link] * (1 + ROUNDING)
            np.fill_diagonal(inner, loaded)
            # The transpose is in the order that LAPACK wants, and conjugates the matrix.
            upper, failed = factor(inner.T, overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError("a link's equations are not positive definite")
            half = invert(upper, overwrite_c=1)[0]
            left[link] = np.einsum("ij,ij->i", half, half.conj()).real
            shift[link] = half.conj() @ (shift[link] @ half)
        precision = np.maximum(1 / left - 1, 0) / variance
        return shift / (root * left) + precision * mean, precision
