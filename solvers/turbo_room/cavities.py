"""Expectation propagation within each link, over a few hundred voxels."""

import numpy as np
from scipy.linalg import get_lapack_funcs

MIN_SITE_TO_NOISE = 0.02  # the least variance that a site adds, which keeps 1 − C exact
ROUNDING_SHARE = 1e-5  # of Q's diagonal; it covers the errors of single precision


class Likelihoods:
    """The likelihood of each link's x: exp(scale·(2·Re(bᴴ·x) − xᴴ·Q·x)); scale is ½ for real x."""

    def __init__(self, F: np.ndarray, y: np.ndarray, weight: np.ndarray, is_complex: bool) -> None:
        """Take the columns F [a, u, i, k, r], and y [a, u, k, r] with its precisions `weight`."""
        self.scale = 1.0 if is_complex else 0.5
        whitening = np.sqrt(weight)
        F = (F * whitening[:, :, None]).reshape(*F.shape[:3], -1)
        y = (y * whitening).reshape(*y.shape[:2], -1, 1)
        if not is_complex:
            F = F.view(np.float32)
            y = y[..., 0].view(np.float32)[..., None]
        self._Q = F.conj() @ F.swapaxes(2, 3) / self.scale
        self._b = (F.conj() @ y)[..., 0] / self.scale

    def merge(self) -> None:
        """Join all links into one, for an x that is the same on all."""
        self._Q = self._Q.sum((0, 1), keepdims=True)
        self._b = self._b.sum((0, 1), keepdims=True)

    def cavities(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each x's likelihood (eta, precision), with Gaussian sites as the others' priors.

        With S the sites' deviations, C = (I + S·Q·S)⁻¹ and the residual r = b − Q·mean:

            precision = (1 / diag(C) − 1) / S²      eta = C·S·r / (S·diag(C)) + precision·mean
        """
        factor, invert = get_lapack_funcs(("potrf", "trtri"), (self._Q,))
        diag_Q = self._Q.diagonal(0, 2, 3).real
        least_variance = MIN_SITE_TO_NOISE / np.maximum(diag_Q, MIN_SITE_TO_NOISE)
        variance = np.maximum(variance, least_variance).astype(diag_Q.dtype)
        S = np.sqrt(variance)
        Sr = S * (self._b - (self._Q @ mean.astype(self._Q.dtype)[..., None])[..., 0])
        diag_C = np.empty_like(variance)
        CSr = np.empty_like(Sr)
        for link in np.ndindex(diag_Q.shape[:2]):
            matrix = S[link][:, None] * self._Q[link]
            matrix *= S[link]
            np.fill_diagonal(matrix, 1 + variance[link] * diag_Q[link] * (1 + ROUNDING_SHARE))
            # The transpose is in the order that LAPACK wants, and conjugates the matrix.
            upper, failed = factor(matrix.T, overwrite_a=1)
            if failed:
                raise np.linalg.LinAlgError("a link's equations are not positive definite")
            root_of_C = invert(upper, overwrite_c=1)[0]
            diag_C[link] = np.einsum("ij,ij->i", root_of_C, root_of_C.conj()).real
            CSr[link] = root_of_C.conj() @ (Sr[link] @ root_of_C)
        precision = np.maximum(1 / diag_C - 1, 0) / variance
        return CSr / (S * diag_C) + precision * mean, precision
