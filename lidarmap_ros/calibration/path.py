"""base_link's motion during an excerpt: finely tabulated, and bent by cubic B-splines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.spatial.transform import Rotation

KNOT_S = 0.025  # follows a walker's tremor too, which would otherwise shift the IMU's height
STEP_S = KNOT_S / 10  # differences over this are derivatives to 0.02 %
_FIRST_KNOT_S = 2 * KNOT_S  # a closer fit would keep the jerks between the odometry's sweeps
_FITTED_STEP = 4
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6  # a row for each power


@dataclass(frozen=True, eq=False)
class Path:
    """Tables with a row every STEP_S from time zero. Vectors are in the excerpt's own world."""

    rotations: np.ndarray  # (G, 3, 3) R_world_base
    positions_m: np.ndarray  # (G, 3)

    @classmethod
    def through(cls, times_s: np.ndarray, poses: np.ndarray) -> "Path":
        """A smooth path near poses at rising times, of which the first is zero."""
        spans = max(int(times_s[-1] / _FIRST_KNOT_S), 1)
        grid_s = STEP_S * np.arange(round(spans * _FIRST_KNOT_S / STEP_S) + 1)
        xyzw = Rotation.from_matrix(poses[:, :3, :3]).as_quat()
        xyzw[1:] *= np.cumprod(np.where(np.sum(xyzw[1:] * xyzw[:-1], axis=1) < 0, -1, 1))[:, None]
        fitted_s = grid_s[::_FITTED_STEP]
        columns = [np.interp(fitted_s, times_s, column) for column in (*xyzw.T, *poses[:, :3, 3].T)]
        knots_s = np.pad(np.linspace(0, grid_s[-1], spans + 1), 3, "edge")
        table = make_lsq_spline(fitted_s, np.column_stack(columns), knots_s)(grid_s)
        return cls(Rotation.from_quat(table[:, :4]).as_matrix(), table[:, 4:])

    @property
    def duration_s(self) -> float:
        return (len(self.positions_m) - 1) * STEP_S

    @property
    def knots(self) -> int:
        """Each has six unknowns: a turn and a shift, in the world's axes."""
        return round(self.duration_s / KNOT_S) + 3

    @cached_property
    def spins_rad_s(self) -> np.ndarray:
        return (rate(self.rotations) @ self.rotations.swapaxes(1, 2))[:, (2, 0, 1), (1, 2, 0)]

    @cached_property
    def velocities_m_s(self) -> np.ndarray:
        return rate(self.positions_m)

    def covers(self, times_s: np.ndarray) -> np.ndarray:
        """Leaves out the ends of the tables, where derivatives are one-sided."""
        return (times_s > 3 * STEP_S) & (times_s < self.duration_s - 3 * STEP_S)

    def bent(self, unknowns: np.ndarray) -> "Path":
        first, weights = basis(STEP_S * np.arange(len(self.positions_m)) * (1 - 1e-12))
        moves = np.einsum("nk,nkj->nj", weights, unknowns.reshape(-1, 6)[first[:, None] + np.arange(4)])
        turns = Rotation.from_rotvec(moves[:, :3]).as_matrix()
        return Path(turns @ self.rotations, self.positions_m + moves[:, 3:])


def basis(times_s: np.ndarray, derivative: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The first of the four knots that move each instant, and their (N, 4) weights."""
    first = (times_s / KNOT_S).astype(np.int64)
    polynomials = np.polynomial.polynomial.polyder(_BASIS, derivative, scl=1 / KNOT_S)
    return first, np.vander(times_s / KNOT_S - first, len(polynomials), increasing=True) @ polynomials


def look_up(table: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Rows of a table like the path's, at times that it covers."""
    before = (times_s / STEP_S).astype(np.int64)
    shares = (times_s / STEP_S - before).reshape(-1, *[1] * (table.ndim - 1))
    return np.asarray(table.take(before, axis=0) + shares * np.diff(table, axis=0).take(before, axis=0))


def rate(table: np.ndarray) -> np.ndarray:
    return np.asarray(np.gradient(table, STEP_S, axis=0))


def second_rate(table: np.ndarray) -> np.ndarray:
    inner = np.diff(table, 2, axis=0) / STEP_S**2
    return np.concatenate((inner[:1], inner, inner[-1:]))


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def crossing(vectors: np.ndarray) -> np.ndarray:
    """For each vector, the matrix that takes the cross product with it."""
    return np.cross(np.eye(3), vectors[..., None, :])
