"""The radiation patterns and the polarisation of the APs' and the users' antennas."""

import numpy as np

# The element of 3GPP TR 38.901, table 7.3-1.
BEAMWIDTH_DEG = 65.0
PEAK_GAIN_DB = 8.0
FRONT_TO_BACK_DB = 30.0
DB_AT_ONE_BEAMWIDTH = 12  # of attenuation, which grows with the square of the angle

DIPOLE_GAIN = 1.643  # of a half-wave dipole at its broadside, in power
VERTICAL = np.array([0.0, 0.0, 1.0])
NEGLIGIBLE_LENGTH = 1e-9  # of a vector, which then has no direction


def tr38901_gain(boresight: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """The element's gain in amplitude. Both arguments are unit vectors, (..., 3).

    An array on the floor or the ceiling has y as its up.
    """
    up = np.where(boresight[..., 2:] == 0, (0, 0, 1), (0, 1, 0))
    ahead = (towards * boresight).sum(-1)
    sideways = (towards * np.cross(up, boresight)).sum(-1)
    upwards = (towards * up).sum(-1)
    elevation, azimuth = np.arcsin(upwards.clip(-1, 1)), np.arctan2(sideways, ahead)
    beamwidths = np.degrees([elevation, azimuth]) / BEAMWIDTH_DEG
    loss_db = np.minimum(DB_AT_ONE_BEAMWIDTH * (beamwidths**2).sum(0), FRONT_TO_BACK_DB)
    return np.asarray(10 ** ((PEAK_GAIN_DB - loss_db) / 20))


def unit(vectors: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Scale `vectors` (..., 3) to length 1. Those of no length are replaced by `fallback`."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    scaled = vectors / np.maximum(length, NEGLIGIBLE_LENGTH)
    return np.where(length > NEGLIGIBLE_LENGTH, scaled, fallback)


def polarisation(rays: np.ndarray, axes: np.ndarray = VERTICAL) -> np.ndarray:
    """(..., 3): the direction of the field on `rays`, from antennas that point along `axes`."""
    cosine = (rays * axes).sum(-1, keepdims=True)
    return unit(rays * cosine - axes, fallback=np.eye(3)[0])


def radiated_field(pattern: str, rays: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """(..., 3): the field of a user's antenna on `rays`, relative to an isotropic antenna's."""
    field = polarisation(rays, axes)
    if pattern == "isotropic":
        return field
    cosine = (rays * axes).sum(-1, keepdims=True)
    sine = np.sqrt(np.maximum(1 - cosine**2, NEGLIGIBLE_LENGTH))
    return np.asarray(field * np.sqrt(DIPOLE_GAIN) * np.cos(np.pi / 2 * cosine) / sine)


def tilted_axes(rng: np.random.Generator, users: int, rms_deg: float) -> np.ndarray:
    """(U, 3): unit vectors with a Gaussian angle from the vertical, towards any azimuth."""
    draws = rng.standard_normal((users, 3))
    tilt = np.radians(rms_deg) * draws[:, 0]
    azimuth = np.arctan2(draws[:, 1], draws[:, 2])
    return np.column_stack(
        [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)]
    )
