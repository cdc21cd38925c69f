"""From mounts that are 10° and 10 cm wrong, and an IMU that is 50 ms off."""

from dataclasses import replace

import numpy as np
import pytest
from rough_rigs import errors, excerpts_of, roughened
from scipy.spatial.transform import Rotation

from lidarmap_ros.calibration.calibrate import calibrate
from lidarmap_ros.core.measurements import ImuSample, WheelSample
from lidarmap_ros.sim.simulation import Simulation


def calibrated(measurements, rig):
    return calibrate(excerpts_of(measurements, rig), rig)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("world", ["office", "stairwell"])
def test_a_minute_s_walk_gives_the_second_scanner_and_the_imu(world, seed):
    simulation = Simulation(world, seed, duration_s=60)
    true, found = simulation.rig, calibrated(simulation.measurements(), roughened(simulation.rig, seed)).rig
    scanner, imu = errors(found.lidars["tilted"], true.lidars["tilted"]), errors(found.imu, true.imu)
    assert np.less_equal(scanner, (0.05, 1, 1)).all(), scanner
    assert np.less_equal(imu, (0.1, 1, 1)).all(), imu  # a minute's walk gives its yaw to a sigma of 0.035°


def test_a_level_drive_gives_the_wheels_the_antenna_and_the_heading_but_no_heights():
    simulation = Simulation("facades", ins=True)
    declination = Rotation.from_euler("z", -4, degrees=True)
    measurements = [
        replace(each, orientation_xyzw=(declination * Rotation.from_quat(each.orientation_xyzw)).as_quat())
        if isinstance(each, ImuSample)
        else each
        for each in simulation.measurements()
    ]
    rough = roughened(simulation.rig, 0, turn_deg=2)
    result = calibrated(measurements, rough)
    found = result.rig
    assert found.imu.heading_offset_deg == pytest.approx(4, abs=0.15)
    assert found.gnss.xyz[:2] == pytest.approx(simulation.rig.gnss.xyz[:2], abs=0.02)
    hidden = {(each.sensor, each.kind, each.axis) for each in result.findings if each.found is None}
    assert ("gnss", "shift", "z") in hidden and found.gnss.xyz[2] == rough.gnss.xyz[2]

    wheels = [each for each in measurements if isinstance(each, WheelSample)]
    rolled_m, turned_rad = np.sum([found.wheels.true_rates(each) for each in wheels], axis=0) / 50
    poses = simulation.truth.at(np.array([each.stamp_ns for each in wheels]))
    yaws_rad = np.unwrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0]))
    assert rolled_m == pytest.approx(
        np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).sum(), rel=0.003
    )
    assert turned_rad == pytest.approx(yaws_rad[-1] - yaws_rad[0], rel=0.006)
