"""Ties and bearings as gtsam factors."""

from typing import Any

import gtsam
import numpy as np

from lidarmap_ros.graph.gnss.ties import Bearings, Ties

_CAUCHY_SCATTERS = 3.0  # a tie this far off keeps half its weight
# The first name is that of gtsam 4.3a1, which Python 3.10 gets.
_AttitudeFactor: Any = getattr(gtsam, "Pose3AttitudeFactor", None) or gtsam.AttitudeFactorPose3


def position_factors(ties: Ties, *, robust: bool) -> list[Any]:
    factors = []
    for key, arm_m, enu_m, sigmas_m, scatters_m in zip(*ties, strict=True):
        noise: Any = gtsam.noiseModel.Diagonal.Sigmas(sigmas_m)
        if robust:
            width = _CAUCHY_SCATTERS * float(np.linalg.norm(scatters_m / sigmas_m))
            noise = gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(width), noise)
        factors.append(gtsam.GPSFactorArm(int(key), enu_m, arm_m, noise))
    return factors


def heading_factors(bearings: Bearings, T_enu_keys: np.ndarray) -> list[Any]:
    """A heading has no elevation, so each baseline is asked to keep the one that it has."""
    x, y, z = bearings.directions(T_enu_keys).T
    level = np.hypot(x, y)
    wanted = np.column_stack([level * np.cos(bearings.yaws_rad), level * np.sin(bearings.yaws_rad), z])
    rows = zip(bearings.keys, wanted, bearings.sigmas_rad, bearings.baselines, strict=True)
    return [
        _AttitudeFactor(
            int(key), gtsam.Unit3(enu), gtsam.noiseModel.Isotropic.Sigma(2, sigma_rad), gtsam.Unit3(baseline)
        )
        for key, enu, sigma_rad, baseline in rows
    ]
