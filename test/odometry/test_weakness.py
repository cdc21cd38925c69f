"""What the walls of a tunnel may say about the position along it."""

import numpy as np
import pytest

from lidarmap_ros.odometry.weakness import without_false_grip
from lidarmap_ros.registration.matches import MATCH
from lidarmap_ros.registration.solver import Sample

POINTS = 1200


def normals_in_a_tunnel_along_x(believed_axis, facing=0, facing_sigma_m=0.02):
    """After the false grip is taken out. The first `facing` points lie on surfaces across the tunnel."""
    angles = np.linspace(0, 2 * np.pi, POINTS)
    normals = np.column_stack(
        [np.random.default_rng(0).normal(0, 0.03, POINTS), np.cos(angles), np.sin(angles)]
    )
    normals[:facing] = 1, 0, 0
    matches = np.zeros(POINTS, MATCH)
    matches["point"], matches["variance_m2"] = np.arange(POINTS), 0.02**2
    matches["variance_m2"][:facing] = facing_sigma_m**2
    matches["nx"], matches["ny"], matches["nz"] = normals.T
    sample = Sample(2 * normals, np.zeros(POINTS), np.full(POINTS, 2.0), np.empty((POINTS, 0)))
    match = without_false_grip(lambda *_: matches, np.array([believed_axis], float))
    kept = match(sample, np.eye(4)[None], np.zeros(POINTS))
    return np.column_stack([kept["nx"], kept["ny"], kept["nz"]])


def test_the_free_direction_follows_the_walls_round_a_bend():
    normals = normals_in_a_tunnel_along_x((np.cos(0.1), np.sin(0.1), 0))
    assert np.abs(normals[:, 0]).max() < 0.005


@pytest.mark.parametrize(
    ("facing", "sigma_m", "kept"), [(1, 0.02, 0), (4, 0.1, 0), (4, 0.02, 4), (20, 0.1, 20)]
)
def test_a_niche_or_an_end_wall_holds_and_a_stray_cell_does_not(facing, sigma_m, kept):
    normals = normals_in_a_tunnel_along_x((1, 0, 0), facing, sigma_m)
    assert np.count_nonzero(normals[:, 0] > 0.9) == kept
