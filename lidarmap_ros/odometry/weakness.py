"""A direction that the surfaces don't hold, as along a tunnel."""

import numpy as np

from lidarmap_ros.core.jit import kernel
from lidarmap_ros.registration.alignment import Matcher
from lidarmap_ros.registration.solver import SHARP_M, Sample, place

WEAK_SUPPORT = 0.008  # less than this share of the points holds it
FACING_COSINE = 0.7
# Chance makes a few cells of a smooth wall face along it. Unlike a niche or a lamp, they are vague or alone.
STRAY_SHARE = 0.005
CRISP_M = 0.04
FEWEST_CRISP = 3


def weak_directions(support: np.ndarray) -> np.ndarray:
    """(N, 3): none, one in a tunnel, two in an open field."""
    shares, directions = np.linalg.eigh(support)
    return np.ascontiguousarray(directions[:, shares < WEAK_SUPPORT].T)


def without_false_grip(match: Matcher, directions: np.ndarray) -> Matcher:
    """Noise tilts the normals of a smooth wall, and thousands of them together would overrule an IMU."""

    def matched(sample: Sample, knots: np.ndarray, slack_m: np.ndarray) -> np.ndarray:
        matches = match(sample, knots, slack_m)
        normals = np.column_stack([matches["nx"], matches["ny"], matches["nz"]])
        faces = (np.abs(normals @ directions.T) >= FACING_COSINE).any(axis=1)
        aimed = _least_held(normals[~faces], matches["variance_m2"][~faces], len(directions))
        if faces.sum() < STRAY_SHARE * len(sample.xyz):
            is_crisp = faces & (matches["variance_m2"] < CRISP_M**2)
            matches = matches[~faces | (is_crisp & (is_crisp.sum() >= FEWEST_CRISP))]
        _straighten(matches, place(sample.xyz, sample.knot, knots), aimed)
        return matches

    return matched


def _least_held(normals: np.ndarray, variances_m2: np.ndarray, count: int) -> np.ndarray:
    """(count, 3), from the walls as they are: straightened ones would only repeat the last frame's answer."""
    support = normals.T / (SHARP_M**2 + variances_m2) @ normals
    return np.ascontiguousarray(np.linalg.eigh(support)[1][:, :count].T)


@kernel
def _straighten(matches: np.ndarray, xyz: np.ndarray, directions: np.ndarray) -> None:
    """Turns each plane about its point to lie along the directions, unless it faces them."""
    for match in matches:
        for x, y, z in directions:
            along = match.nx * x + match.ny * y + match.nz * z
            if abs(along) < FACING_COSINE:
                match.nx, match.ny, match.nz = (
                    match.nx - along * x,
                    match.ny - along * y,
                    match.nz - along * z,
                )
                match.offset_m -= along * (
                    xyz[match.point, 0] * x + xyz[match.point, 1] * y + xyz[match.point, 2] * z
                )
