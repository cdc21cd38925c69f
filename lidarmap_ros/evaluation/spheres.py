"""Sphere targets of a known radius: fitting one, and finding all in a cloud."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lidarmap_ros.evaluation.surfaces import CloudSurface, voxel_means, voxel_numbers

MIN_POINTS = 20
_MAX_CANDIDATES = 400
_MIN_VOTES = 5
_MAX_NOISE = 0.3  # of the radius
_WIDEST_BAND = 0.6  # of the radius, on either side of the shell
_MIN_SPREAD = 0.035  # the least variance of the directions to the points: a hemisphere has 0.083
_MAX_CLUTTER = 0.15  # of the points on the shell
_MAX_DENT = 0.085  # of the radius; a cube has 0.12
_TRIAL_POINTS = 400


class Sphere(NamedTuple):
    centre: np.ndarray
    points: int
    rms_m: float


def find_spheres(points: np.ndarray, radius_m: float) -> list[Sphere]:
    """Every curved bit of surface votes for the two places where its centre could be."""
    means = voxel_means(points, radius_m / 2.5) if len(points) else points
    means = means[_is_curved(means, radius_m)] if len(means) >= MIN_POINTS else means[:0]
    if len(means) == 0:
        return []
    arms = radius_m * CloudSurface(means).normals(np.arange(len(means)))
    votes = np.vstack([means + arms, means - arms])
    # A pipe or an edge gathers votes too, but from normals that lie in one plane.
    gaps_m, voters = KDTree(votes).query(votes, 24, distance_upper_bound=radius_m / 2.5, workers=-1)
    backed = np.isfinite(gaps_m[:, _MIN_VOTES])
    normals = np.vstack([arms, arms, np.zeros((1, 3))])[voters[backed]]
    support = np.linalg.eigvalsh(normals.swapaxes(1, 2) @ normals)[:, 0]
    candidates = votes[backed][np.argsort(-support)]
    tree, spheres = KDTree(points, balanced_tree=False, compact_nodes=False), list[Sphere]()
    for _ in range(_MAX_CANDIDATES):
        if len(candidates) == 0:
            break
        guess = candidates[0]
        near = points[tree.query_ball_point(guess, 2.5 * radius_m, return_sorted=False)]
        trial = fit_sphere(near[:: len(near) // _TRIAL_POINTS + 1], guess, radius_m, most_steps=6, slack=2.0)
        sphere = trial and fit_sphere(near, trial.centre, radius_m)
        if sphere and all(np.linalg.norm(sphere.centre - other.centre) > radius_m for other in spheres):
            spheres.append(sphere)
        candidates = candidates[np.linalg.norm(candidates - guess, axis=1) > radius_m]
    return spheres


def fit_sphere(
    points: np.ndarray, centre: np.ndarray, radius_m: float, most_steps: int = 30, slack: float = 1.0
) -> Sphere | None:
    """Least squares with Tukey's weights, which shed the stand. None if the points show no such sphere."""
    band_m = radius_m / 2
    for _ in range(most_steps):
        ranges_m = np.linalg.norm(points - centre, axis=1).clip(1e-9)
        directions, errors_m = (points - centre) / ranges_m[:, None], ranges_m - radius_m
        on_shell = np.abs(errors_m) < band_m
        if on_shell.sum() < MIN_POINTS:
            return None
        weights = (1 - (errors_m / band_m) ** 2).clip(0)
        step = np.linalg.lstsq(directions * weights[:, None], errors_m * weights, rcond=None)[0]
        centre = centre + step
        noise_m = 1.48 * float(np.median(np.abs(errors_m[on_shell])))
        band_m = float(np.clip(4.7 * noise_m, radius_m / 10, _WIDEST_BAND * radius_m))
        if np.abs(step).max() < 1e-5:
            break
    # Walls, corners and posts touch a shell too, but they go on beyond it. The widest band is spared, or
    # the sharper the cloud, the more of the stand would count.
    is_clutter = (np.abs(errors_m) >= _WIDEST_BAND * radius_m) & (ranges_m < 2 * radius_m)
    clutter = is_clutter.sum() / on_shell.sum()
    spread = np.linalg.eigvalsh(np.cov(directions[on_shell].T))[0]
    if max(noise_m / radius_m / _MAX_NOISE, clutter / _MAX_CLUTTER, _MIN_SPREAD / max(spread, 1e-9)) > slack:
        return None
    if _dent_m(directions[on_shell], errors_m[on_shell]) > slack * _MAX_DENT * radius_m:
        return None
    return Sphere(centre, int(on_shell.sum()), float(np.sqrt(np.mean(errors_m[on_shell] ** 2))))


def _dent_m(directions: np.ndarray, errors_m: np.ndarray) -> float:
    """The part of the misfit that neighbours share, and that noise therefore doesn't explain."""
    neighbours = KDTree(directions).query(directions, 7)[1][:, 1:]
    shared_m2 = np.mean(errors_m * errors_m[neighbours].mean(axis=1))
    by_chance_m2 = np.mean(errors_m**2) / np.sqrt(len(errors_m))
    return float(np.sqrt(max(shared_m2 - by_chance_m2, 0)))


def _is_curved(points: np.ndarray, radius_m: float) -> np.ndarray:
    """A cheap way to be rid of walls and floors. Two grids, since one may cut a sphere into flat bits."""
    is_curved = np.zeros(len(points), bool)
    for shift_m in (0, 2 * radius_m):
        voxel = voxel_numbers(points + shift_m, 4 * radius_m)
        counts = np.bincount(voxel)
        arms = points - (np.column_stack([np.bincount(voxel, x) for x in points.T]) / counts[:, None])[voxel]
        moments = np.stack([np.bincount(voxel, a * b) for a in arms.T for b in arms.T], axis=1)
        thinnest_m2 = np.linalg.eigvalsh(moments.reshape(-1, 3, 3))[:, 0] / counts
        is_curved |= (thinnest_m2 > (0.22 * radius_m) ** 2)[voxel]
    return is_curved
