"""Odometry on a short walk and a short drive, whole and with faults."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from lidarmap_ros.core.measurements import ImuSample, Scan
from lidarmap_ros.core.rig import Rig
from lidarmap_ros.core.se3 import invert, transform
from lidarmap_ros.core.time import FRAME_NS, NS_PER_S
from lidarmap_ros.core.trajectory import Trajectory
from lidarmap_ros.evaluation.trajectory import ate_m
from lidarmap_ros.odometry.odometry import Odometry
from lidarmap_ros.sensors.assembler import Assembler
from lidarmap_ros.sim.simulation import Simulation


class Survey(NamedTuple):
    rig: Rig
    frames: list
    imu: list
    truth: Trajectory
    scans: list


def assemble(rig, scans):
    assembler = Assembler(rig.lidars)
    return [frame for scan in scans for frame in assembler.add(scan)] + assembler.finish()


@cache
def simulate(world):
    simulation = Simulation(world, seed=2, duration_s=12)
    measurements = list(simulation.measurements())
    scans = [each for each in measurements if isinstance(each, Scan)]
    imu = [each for each in measurements if isinstance(each, ImuSample)]
    return Survey(simulation.rig, assemble(simulation.rig, scans), imu, simulation.truth, scans)


@pytest.fixture
def walk():
    return simulate("office")


@pytest.fixture
def drive():
    return simulate("street")


class Run:
    def __init__(self, survey, imu_delay_ns=0, **settings):
        self.odometry = Odometry(survey.rig.with_settings(**settings))
        arrivals = [(sample.stamp_ns + imu_delay_ns, self.odometry.add, sample) for sample in survey.imu]
        arrivals += [(frame.stamp_ns, self.odometry.add_frame, frame) for frame in survey.frames]
        arrivals.sort(key=lambda arrival: arrival[0])
        self.estimates = [estimate for _, add, item in arrivals for estimate in add(item)]
        self.estimates += self.odometry.finish()
        assert [each.stamp_ns for each in self.estimates] == [frame.stamp_ns for frame in survey.frames]
        poses = np.array([each.T_odom_base for each in self.estimates])
        self.trajectory = Trajectory(np.array([each.stamp_ns for each in self.estimates]), poses)
        self.ate_m = ate_m(self.trajectory, survey.truth) if len(poses) > 2 else None
        self.warnings = " ".join(self.odometry.warnings)


@pytest.mark.parametrize(("method", "most_m"), [("auto", 0.01), ("planes", 0.01), ("cls", 0.03)])
@pytest.mark.parametrize("imu", [True, False])
def test_each_method_follows_a_walk(walk, method, most_m, imu):
    short = walk._replace(frames=walk.frames[:70])
    assert Run(short, odometry=method, imu=imu).ate_m < most_m * (1 if imu else 2)


def test_estimates_start_at_the_origin_and_deskew_their_frames(drive):
    run = Run(drive)
    assert np.abs(run.trajectory.positions[0]).max() < 1e-9
    for estimate in run.estimates[::20]:
        true_pose = drive.truth.at([estimate.stamp_ns])[0]
        seen = transform(invert(estimate.T_odom_base), estimate.sweep.place(estimate.frame))
        true = transform(invert(true_pose), drive.truth.place(estimate.frame))
        assert np.linalg.norm(seen - true, axis=1).mean() < 0.02


def test_estimates_carry_the_twist_and_their_certainty(drive):
    estimate = Run(drive).estimates[60]
    before, after = drive.truth.at(estimate.stamp_ns + np.array([-5_000_000, 5_000_000]))
    assert estimate.velocity_m_s == pytest.approx((invert(before) @ after)[:3, 3] / 0.01, abs=0.05)
    assert estimate.inliers > 500
    for covariance in (estimate.covariance, np.linalg.inv(estimate.information)):
        assert np.all(np.linalg.eigvalsh(covariance) > 0)
        assert np.all((np.sqrt(np.diag(covariance)[3:]) > 1e-4) & (np.sqrt(np.diag(covariance)[3:]) < 0.02))


def test_an_imu_that_arrives_late_changes_nothing(walk):
    assert Run(walk, imu_delay_ns=150_000_000).trajectory.poses == pytest.approx(Run(walk).trajectory.poses)


def test_large_biases_are_estimated(walk):
    biased = [
        ImuSample(each.stamp_ns, each.angular_velocity_rad_s + 0.02, each.acceleration_m_s2 + 0.2)
        for each in walk.imu
    ]
    run = Run(walk._replace(imu=biased))
    assert run.ate_m < 0.01
    assert run.warnings == ""


@pytest.mark.parametrize(
    ("rate_factor", "force_factor", "cause"),
    [(1, 1 / 9.81, "gravity"), (57.3, 1, "disagree"), ((1, -1, -1), (1, -1, -1), "disagree")],
)
def test_a_misreporting_imu_is_left_out(walk, rate_factor, force_factor, cause):
    wrong = [
        ImuSample(
            each.stamp_ns, each.angular_velocity_rad_s * rate_factor, each.acceleration_m_s2 * force_factor
        )
        for each in walk.imu
    ]
    run = Run(walk._replace(imu=wrong))
    assert "The IMU was left out" in run.warnings
    assert cause in run.warnings
    assert run.ate_m < 0.05


@pytest.mark.parametrize("offset_s", [-3600, 3600])
def test_an_imu_on_another_clock_is_left_out(walk, offset_s):
    run = Run(
        walk._replace(imu=[replace(each, stamp_ns=each.stamp_ns + offset_s * NS_PER_S) for each in walk.imu])
    )
    assert "time_offset_s" in run.warnings
    assert run.ate_m < 0.02


@pytest.mark.parametrize("lost", [slice(1000, 1400), slice(0, 600)])
def test_the_scans_bridge_a_gap_in_the_imu(walk, lost):
    run = Run(walk._replace(imu=walk.imu[: lost.start] + walk.imu[lost.stop :]))
    assert run.warnings.startswith("No IMU data from")
    assert run.ate_m < 0.015


@pytest.mark.parametrize("imu", [True, False])
@pytest.mark.parametrize(("world", "most_m"), [("office", 0.02), ("street", 0.1)])
def test_a_second_of_lost_scans_is_bridged_and_named(world, most_m, imu):
    survey = simulate(world)
    run = Run(survey._replace(frames=survey.frames[:60] + survey.frames[70:]), imu=imu)
    assert run.warnings.startswith("No scans from 5.9 to 7.0 s")
    assert run.ate_m < most_m


@pytest.mark.parametrize("imu", [True, False])
def test_every_fifth_turn_is_enough(drive, imu):
    assert Run(drive._replace(frames=assemble(drive.rig, drive.scans[::5])), imu=imu).ate_m < 0.15


def test_frames_of_nonsense_are_flagged_and_kept_out_of_the_map(walk):
    frames = list(walk.frames)
    for index in (50, 51):
        noise = np.random.default_rng(index).uniform(-30, 30, frames[index].xyz.shape).astype(np.float32)
        frames[index] = replace(frames[index], xyz=noise)
    run = Run(walk._replace(frames=frames))
    assert [index for index, each in enumerate(run.estimates) if not each.tracked] == [50, 51]
    assert "didn't fit the map" in run.warnings
    assert run.ate_m < 0.015


def cut_to(frame, kept):
    fields = ("xyz", "time_s", "ring", "scanner", "intensity")
    return replace(frame, **{name: getattr(frame, name)[kept] for name in fields})


@pytest.mark.parametrize("sliver_ms", [0.01, 0.6, 1.3, 3, 11])
@pytest.mark.parametrize("start", [1, 30, 60, 90])
def test_a_recording_that_starts_with_a_sliver_of_a_frame_keeps_its_imu_and_has_no_break(
    walk, start, sliver_ms
):
    first, *rest = walk.frames[start : start + 15]
    run = Run(walk._replace(frames=[cut_to(first, first.time_s > -sliver_ms / 1000), *rest]))
    assert not run.warnings and run.ate_m < 0.01


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("points", [0, 3, None])
def test_tiny_recordings_get_a_pose_for_each_frame(walk, count, points):
    frames = [cut_to(frame, slice(points)) for frame in walk.frames[:count]]
    assert np.isfinite(Run(walk._replace(frames=frames)).trajectory.poses).all()


def without_times(drive, *, deskewed=False, deskew=None):
    frames = []
    for frame in drive.frames[1:-1]:
        start_ns = frame.stamp_ns - FRAME_NS
        still = transform(invert(drive.truth.at([start_ns])[0]), drive.truth.place(frame)).astype(np.float32)
        xyz = still if deskewed else frame.xyz
        frames.append(replace(frame, stamp_ns=start_ns, xyz=xyz, time_s=np.zeros_like(frame.time_s)))
    lidars = {name: lidar.model_copy(update={"deskew": deskew}) for name, lidar in drive.rig.lidars.items()}
    return drive._replace(frames=frames, rig=drive.rig.model_copy(update={"lidars": lidars}))


def test_missing_point_times_are_recovered(drive):
    run = Run(without_times(drive))
    assert "recovered from the azimuths" in run.warnings
    assert run.ate_m < 0.03
    assert Run(without_times(drive, deskew=False)).ate_m > 2 * run.ate_m


def test_deskewed_scans_are_left_alone_unless_the_rig_insists(drive):
    run = Run(without_times(drive, deskewed=True))
    assert run.warnings == ""
    assert run.ate_m < 0.02
    assert "recovered" in Run(without_times(drive, deskewed=True, deskew=True)).warnings
