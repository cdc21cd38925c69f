"""What the IMU, the INS, the receiver and the wheels should have measured along an excerpt's path."""

from collections.abc import Iterator
from math import radians
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lidarmap_ros.calibration.equations import Equations, Term
from lidarmap_ros.calibration.excerpt import Excerpt, Series
from lidarmap_ros.calibration.path import KNOT_S, Path, apply, crossing, look_up, rate, second_rate
from lidarmap_ros.calibration.unknowns import OWN, Unknowns
from lidarmap_ros.core.measurements import STANDARD_GRAVITY_M_S2
from lidarmap_ros.core.rig import Rig, Sensor

UP = np.array((0.0, 0.0, 1.0))
FEWEST_SAMPLES = 4
_AGILITY = np.repeat((20.0, 10.0), 3)  # rad/s² and m/s² that would surprise nobody
_OUTLIER_SIGMAS = 4.0
_SIGMA_PER_MEDIAN = 1.48


class Noise(NamedTuple):
    """No sensor is taken to be better than this. How much worse it is, its misses tell."""

    sigma: float | tuple[float, ...] | np.ndarray
    memory_s: float  # samples closer in time than this share their error


_GYRO, _ACCELEROMETER = Noise(1.5e-3, 0.01), Noise(0.012, 0.1)
_ATTITUDE, _WHEELS = Noise(radians(0.03), 1.0), Noise((0.01, 0.005), 0.1)


def add_aids(equations: Equations, excerpt: Excerpt, rig: Rig, unknowns: Unknowns) -> None:
    steadiness = _steadiness(excerpt.path)
    equations.add(steadiness, np.broadcast_to(1 / _AGILITY, steadiness.misses.shape))
    for term, noise in _terms(excerpt, rig, unknowns):
        equations.add(term, _weights(term, noise))


def samples(excerpt: Excerpt, kind: str, delay_s: np.ndarray | float = 0.0) -> Series | None:
    """Those along the path, if they are enough to use."""
    series = excerpt.aids[kind].within(excerpt.path, delay_s) if kind in excerpt.aids else None
    return series if series and len(series.times_s) >= FEWEST_SAMPLES else None


def _terms(excerpt: Excerpt, rig: Rig, unknowns: Unknowns) -> Iterator[tuple[Term, Noise]]:
    if rig.imu and (readings := samples(excerpt, "imu", unknowns["imu", "delay"])):
        mount = unknowns.mount("imu", rig.imu)
        yield _gyro(excerpt, readings, mount, unknowns), _GYRO
        yield _accelerometer(excerpt, readings, mount, unknowns), _ACCELEROMETER
    if rig.imu and (attitudes := samples(excerpt, "attitudes", unknowns["imu", "delay"])):
        yield attitude_term(excerpt, attitudes, rig.imu, unknowns), _ATTITUDE
    if rig.gnss and (fixes := samples(excerpt, "fixes", unknowns["gnss", "delay"])):
        yield _antenna(excerpt, fixes, rig.gnss, unknowns), Noise(fixes.values[:, 3:], 0.0)
    if rolling := samples(excerpt, "wheels"):
        yield _wheels(excerpt.path, rolling, unknowns), _WHEELS


def _weights(term: Term, noise: Noise) -> np.ndarray:
    """Slipping wheels, jolts and multipath count for little."""
    least = np.broadcast_to(noise.sigma, term.misses.shape)
    sigmas = least * np.maximum(_SIGMA_PER_MEDIAN * np.median(np.abs(term.misses) / least, axis=0), 1.0)
    sharing = max(noise.memory_s * len(term.times_s) / max(np.ptp(term.times_s), KNOT_S), 1.0)
    return np.asarray(1 / np.sqrt(sharing * (sigmas**2 + (term.misses / _OUTLIER_SIGMAS) ** 2)))


def _by_path(by_turn: np.ndarray, by_shift: np.ndarray | float = 0.0) -> np.ndarray:
    return np.concatenate(np.broadcast_arrays(by_turn, by_shift), axis=-1)


def _steadiness(path: Path) -> Term:
    """Carries the path through instants at which the scanners see too little to hold it."""
    times_s = np.arange(KNOT_S / 4, path.duration_s, KNOT_S / 2)
    misses = look_up(np.c_[rate(path.spins_rad_s), second_rate(path.positions_m)], times_s)
    same = np.broadcast_to(np.eye(6), (len(times_s), 6, 6))
    return Term(times_s, misses, [0 * same, 0 * same, same], {})


def _gyro(excerpt: Excerpt, readings: Series, T_base_imu: np.ndarray, unknowns: Unknowns) -> Term:
    path, times_s = excerpt.path, readings.times_s
    to_imu = (path.rotations @ T_base_imu[:3, :3]).swapaxes(1, 2)
    sensed = _sensed("gyro", apply(to_imu, path.spins_rad_s), times_s, T_base_imu, excerpt.own, unknowns)
    by_rate = _by_path(look_up(to_imu, times_s)) * (1 + unknowns["imu", "gyro_gain"])[:, None]
    return sensed._replace(misses=sensed.misses - readings.values[:, :3], by_path=[0 * by_rate, by_rate])


def _accelerometer(excerpt: Excerpt, readings: Series, T_base_imu: np.ndarray, unknowns: Unknowns) -> Term:
    path, times_s = excerpt.path, readings.times_s
    R_world_enu = excerpt.own.rotation((OWN, "world_turn")).T
    arms_m = path.rotations @ T_base_imu[:3, 3]
    steady = second_rate(path.positions_m) + STANDARD_GRAVITY_M_S2 * R_world_enu @ UP
    table = (path.rotations @ T_base_imu[:3, :3]).swapaxes(1, 2)
    forces = apply(table, steady + second_rate(arms_m))
    sensed = _sensed("accel", forces, times_s, T_base_imu, excerpt.own, unknowns)
    to_imu = look_up(table, times_s) * (1 + unknowns["imu", "accel_gain"])[:, None]
    by_path = [
        _by_path(to_imu @ crossing(look_up(steady, times_s))),
        _by_path(to_imu @ crossing(look_up(-2 * rate(arms_m), times_s))),
        _by_path(to_imu @ crossing(look_up(-arms_m, times_s)), to_imu),
    ]
    by_unknown = {
        **sensed.by_unknown,
        ("imu", "shift"): to_imu @ look_up(second_rate(path.rotations), times_s),
        (OWN, "world_turn"): to_imu @ R_world_enu @ crossing(STANDARD_GRAVITY_M_S2 * UP),
    }
    return Term(times_s, sensed.misses - readings.values[:, 3:], by_path, by_unknown)


def _sensed(
    part: str, table: np.ndarray, times_s: np.ndarray, T_base_imu: np.ndarray, own: Unknowns, rig: Unknowns
) -> Term:
    """What both parts of an IMU do to a true vector in its axes. The misses are yet the predictions."""
    true, gain, bias = look_up(table, times_s), ("imu", f"{part}_gain"), (OWN, f"{part}_bias")
    by_unknown = {
        ("imu", "turn"): crossing(true) @ T_base_imu[:3, :3].T * (1 + rig[gain])[:, None],
        ("imu", "delay"): (look_up(rate(table), times_s) * (1 + rig[gain]))[..., None],
        gain: true[..., None] * np.eye(3),
        bias: np.eye(3),
    }
    return Term(times_s, true * (1 + rig[gain]) + own[bias], [], by_unknown)


def attitude_term(excerpt: Excerpt, attitudes: Series, imu: Sensor, unknowns: Unknowns) -> Term:
    """The misses are turns about east, north and up."""
    times_s, R_enu_world = attitudes.times_s, excerpt.own.rotation((OWN, "world_turn"))
    R_enu_base = R_enu_world @ look_up(excerpt.path.rotations, times_s)
    reported = Rotation.from_rotvec(UP * unknowns["imu", "heading"]) * Rotation.from_quat(attitudes.values)
    misses = Rotation.from_matrix(R_enu_base @ unknowns.mount("imu", imu)[:3, :3]) * reported.inv()
    by_unknown = {
        ("imu", "turn"): R_enu_base,
        ("imu", "delay"): (look_up(excerpt.path.spins_rad_s, times_s) @ R_enu_world.T)[..., None],
        ("imu", "heading"): -UP[:, None],
        (OWN, "world_turn"): np.eye(3),
    }
    return Term(times_s, misses.as_rotvec(), [_by_path(R_enu_world)[None]], by_unknown)


def _antenna(excerpt: Excerpt, fixes: Series, gnss: Sensor, unknowns: Unknowns) -> Term:
    path, times_s, R_enu_world = excerpt.path, fixes.times_s, excerpt.own.rotation((OWN, "world_turn"))
    arms_m = path.rotations @ unknowns.mount("gnss", gnss)[:3, 3]
    table = (path.positions_m + arms_m) @ R_enu_world.T
    enu_m = look_up(table, times_s)
    by_unknown = {
        ("gnss", "shift"): R_enu_world @ look_up(path.rotations, times_s),
        ("gnss", "delay"): look_up(rate(table), times_s)[..., None],
        (OWN, "world_turn"): -crossing(enu_m),
        (OWN, "world_shift"): np.eye(3),
    }
    by_path = _by_path(-R_enu_world @ crossing(look_up(arms_m, times_s)), R_enu_world)
    return Term(times_s, enu_m + excerpt.own[OWN, "world_shift"] - fixes.values[:, :3], [by_path], by_unknown)


def _wheels(path: Path, rolling: Series, unknowns: Unknowns) -> Term:
    """Larger wheels than thought report too little of both; a wider track reports too much turning."""
    times_s, (scale,), (track,) = rolling.times_s, unknowns["wheels", "scale"], unknowns["wheels", "track"]
    rotations, velocities_m_s = look_up(path.rotations, times_s), look_up(path.velocities_m_s, times_s)
    forward, up = rotations[:, :, 0] * np.exp(-scale), rotations[:, :, 2] * np.exp(track - scale)
    by_rate = np.stack((_by_path(0 * forward, forward), _by_path(up)), axis=1)
    by_pose = np.stack((_by_path(np.cross(forward, velocities_m_s)), np.zeros((len(up), 6))), axis=1)
    predicted = apply(by_rate, np.c_[look_up(path.spins_rad_s, times_s), velocities_m_s])
    by_unknown = {
        ("wheels", "scale"): -predicted[..., None],
        ("wheels", "track"): (predicted * (0, 1))[..., None],
    }
    return Term(times_s, predicted - rolling.values, [by_pose, by_rate], by_unknown)
