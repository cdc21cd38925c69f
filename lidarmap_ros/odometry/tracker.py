"""One step of odometry: predict the sweep, register it, update the filter, extend the map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lidarmap_ros.core.measurements import Multiframe
from lidarmap_ros.core.rig import Rig
from lidarmap_ros.core.time import to_seconds
from lidarmap_ros.odometry.coasting import Persistence, coast
from lidarmap_ros.odometry.first_guess import NetworkGuess
from lidarmap_ros.odometry.imu_buffer import ImuBuffer
from lidarmap_ros.odometry.inertial import integrate
from lidarmap_ros.odometry.methods import new_local_map
from lidarmap_ros.odometry.recovery import SLACK_SHARE, Search, unknowns_for
from lidarmap_ros.odometry.sampling import on_knots
from lidarmap_ros.odometry.slides import Slides
from lidarmap_ros.odometry.state import VELOCITY, Prediction, State, body_in_base
from lidarmap_ros.odometry.weakness import weak_directions, without_false_grip
from lidarmap_ros.odometry.wheel_aid import WheelAid
from lidarmap_ros.registration.alignment import FINE_SLACK_M, Alignment, Matcher, distance_m, fitness
from lidarmap_ros.registration.solver import Sample, Solution

FEWEST_POINTS = 30
# As shares of the typical range:
WIDEST_SLACK = 0.12
LARGE_MISS = 0.07  # a registration that had this far to go may have stopped short
LEAP = 0.1
# As shares of the usual fitness:
DOUBTFUL = 0.88  # after a large miss
SURPRISING = 0.75
POOR = 0.6
LOST = 0.4
LOST_FRAMES_KEPT_OUT = 2  # of the map; after more, it is the surroundings that have changed
SETTLING_FRAMES = 2  # after a rewind, the first whole frame is among these
SLIVER_SHARE = 0.1  # of a frame's points; fewer would fit anywhere while the pose is still loose
_NO_DIRECTIONS = np.empty((0, 3))


class Step(NamedTuple):
    stamps_ns: np.ndarray  # of the knots
    knots: np.ndarray  # T_map_body
    state: State  # at the last knot
    solution: Solution | None  # None: too few points to register
    tracked: bool
    inertial: bool  # whether the IMU predicted it


class Tracker:
    def __init__(self, rig: Rig, state: State, imu: ImuBuffer | None) -> None:
        self.state = state
        self.slides = Slides()
        self._imu = imu
        self._body_in_base = body_in_base(rig)
        self._map = new_local_map(rig)
        self._network = NetworkGuess(rig) if rig.settings.odometry == "cnn" else None
        self._persistence = Persistence()
        self._scale_m = 0.0  # the typical range, from which all sizes follow; 0 while the map is empty
        self._travelled_m = 0.0
        self._last_shift = np.zeros(3)
        self._usual_miss_m: float | None = None
        self._usual_fitness = 0.0
        self._lost_frames = self._unsettled_frames = self._last_points = 0
        self._weak = _NO_DIRECTIONS  # those that the last scan left to the IMU

    def track(self, frame: Multiframe, wheels: WheelAid | None = None) -> Step:
        stamps_ns, sample = on_knots(self._map.pick(frame), frame.stamp_ns, self._body_in_base)
        prediction, inertial = self._predict(stamps_ns)
        prediction = wheels.guide(self.state, prediction) if wheels else prediction
        if self._unsettled_frames and len(frame.xyz) < SLIVER_SHARE * self._last_points:
            sample, _ = sample.split(0)
        if len(sample.xyz) < FEWEST_POINTS or not self._scale_m:
            return self._assume(frame, sample, prediction, inertial)
        self._follow_scale(sample)
        guess = self._network.pose(frame, prediction, inertial) if self._network else None
        alignment = self._alignment(sample)
        solution = self._register(alignment, prediction, guess)
        was_firm, self._weak = (
            not len(self._weak),
            weak_directions(solution.support) if inertial else _NO_DIRECTIONS,
        )
        if was_firm and len(self._weak) and self._usual_miss_m is None:  # with no speed yet to hold on to
            alignment = self._alignment(sample)
            solution = self._register(alignment, prediction, guess)
        predicted_pose = prediction.prior.knots[-1]
        if self._is_surprise(solution, predicted_pose, inertial):
            prediction, solution = self._recover(alignment, prediction, solution, inertial)
        tracked = fitness(solution) > LOST * self._usual_fitness and solution.inliers >= FEWEST_POINTS / 3
        step = Step(stamps_ns, solution.knots, prediction.corrected(solution), solution, tracked, inertial)
        self._learn(step, predicted_pose, fitness(solution))
        self._weak = self._weak if tracked else _NO_DIRECTIONS
        if wheels and tracked:
            wheels.learn(self.state, step.state, solution)
        if inertial and not (wheels and wheels.is_credible):
            velocity_fix_m_s = (step.state.vector - prediction.end.vector)[VELOCITY]
            self.slides.add(frame.stamp_ns, self._weak, velocity_fix_m_s)
        self._advance(step, frame, sample)
        return step

    def seed(self, frame: Multiframe) -> Step:
        """Put a frame into the map where it is predicted to be."""
        stamps_ns, sample = on_knots(self._map.pick(frame), frame.stamp_ns, self._body_in_base)
        return self._assume(frame, sample, *self._predict(stamps_ns))

    def rewind(self, state: State) -> None:
        """Go on from an earlier state, with the map as it is."""
        self.state = state
        self._last_shift, self.slides, self._unsettled_frames = np.zeros(3), Slides(), SETTLING_FRAMES
        self._usual_miss_m = max(self._usual_miss_m or 0.0, 0.01 * self._scale_m)

    def _predict(self, stamps_ns: np.ndarray) -> tuple[Prediction, bool]:
        readings = self._imu.between(self.state.stamp_ns, int(stamps_ns[-1])) if self._imu else None
        if readings:
            return integrate(self.state, stamps_ns, readings), True
        return coast(self._persistence.damp(self.state), stamps_ns, self._map.agility), False

    def _assume(self, frame: Multiframe, sample: Sample, prediction: Prediction, inertial: bool) -> Step:
        """Take the prediction as it is. Where its points enter the map, the pose defines the map."""
        usable, state = len(sample.xyz) >= FEWEST_POINTS, prediction.end
        if usable:
            self._follow_scale(sample)
            covariance = state.covariance.copy()
            covariance[:6], covariance[:, :6] = 0.0, 0.0
            state = replace(state, covariance=covariance)
        step = Step(prediction.stamps_ns, prediction.prior.knots, state, None, usable, inertial)
        self._advance(step, frame, sample)
        return step

    def _follow_scale(self, sample: Sample) -> None:
        ranges_m = np.sort(sample.range_m[::16])
        median_m = max(float(ranges_m[len(ranges_m) // 2]), 0.5)
        self._scale_m += (0.1 if self._scale_m else 1.0) * (median_m - self._scale_m)

    def _alignment(self, sample: Sample) -> Alignment:
        match: Matcher = self._map.match
        count = self._map.matched_per_frame
        match, fine = (
            without_false_grip(match, self._weak) if len(self._weak) else match,
            sample.thinned(count),
        )
        return Alignment(match, fine, fine.thinned(count // 4), self._scale_m)

    def _register(self, alignment: Alignment, prediction: Prediction, guess: np.ndarray | None) -> Solution:
        prior, widest_m = prediction.prior, WIDEST_SLACK * self._scale_m
        slack_m = widest_m / 2 if self._usual_miss_m is None else 1.5 * self._usual_miss_m
        start = np.zeros(len(prior.covariance))
        if guess is not None:  # which may be further off than the prediction
            start = unknowns_for(prior, guess)
            slack_m = max(slack_m, distance_m(prior.knots[-1], guess, self._scale_m))
        solution = alignment.run(prior, start, min(max(slack_m, FINE_SLACK_M), widest_m))
        if distance_m(prior.knots[-1], solution.knots[-1], self._scale_m) > LARGE_MISS * self._scale_m:
            again = alignment.run(prior, solution.unknowns, SLACK_SHARE * self._scale_m)
            return max(solution, again, key=fitness)
        return solution

    def _is_surprise(self, solution: Solution, predicted_pose: np.ndarray, inertial: bool) -> bool:
        if self._usual_miss_m is None:
            return not self.state.knows_speed
        leapt = distance_m(predicted_pose, solution.knots[-1], 0.0) > LEAP * self._scale_m
        far = distance_m(predicted_pose, solution.knots[-1], self._scale_m) > LARGE_MISS * self._scale_m
        least = DOUBTFUL if far else POOR if inertial else SURPRISING
        return leapt or fitness(solution) < least * self._usual_fitness

    def _recover(
        self, alignment: Alignment, prediction: Prediction, solution: Solution, inertial: bool
    ) -> tuple[Prediction, Solution]:
        """Search with no IMU, since it may be the IMU that is wrong; but overrule it only for good reason."""
        free = coast(self.state, prediction.stamps_ns, self._map.agility) if inertial else prediction
        search = Search(alignment, free.prior, self.state.T_map_body, self._last_shift, self._usual_miss_m)
        thorough = self._usual_miss_m is None or fitness(solution) < POOR * self._usual_fitness
        found = search.improve(solution, thorough=thorough)
        if found is solution or (inertial and fitness(solution) > SURPRISING * fitness(found)):
            return prediction, solution
        return free, found

    def _learn(self, step: Step, predicted_pose: np.ndarray, fit: float) -> None:
        pose = step.knots[-1]
        miss_m = min(distance_m(predicted_pose, pose, self._scale_m), WIDEST_SLACK * self._scale_m)
        share = 1.0 if self._usual_miss_m is None else 0.2
        self._usual_miss_m = (1 - share) * (self._usual_miss_m or 0.0) + share * miss_m
        self._usual_fitness += share * (fit - self._usual_fitness) if self._usual_fitness else fit
        if not (self._imu and step.inertial):
            self._persistence.learn(self.state, step.state)
        elif not self._unsettled_frames:  # until then, a miss is not the gyro's
            frames = max(to_seconds(step.state.stamp_ns - self.state.stamp_ns) / 0.1, 1.0)
            self._imu.compare(
                _angle_rad(self.state.T_map_body, pose) / frames, _angle_rad(predicted_pose, pose) / frames
            )

    def _advance(self, step: Step, frame: Multiframe, sample: Sample) -> None:
        if self._network:
            self._network.remember(frame, step.stamps_ns, step.knots)
        before = self.state.T_map_body
        self._last_shift = (step.knots[-1, :3, 3] - before[:3, 3]) @ before[:3, :3]
        self._travelled_m += float(np.sqrt(self._last_shift @ self._last_shift))
        self._lost_frames = 0 if step.tracked else self._lost_frames + 1
        self._unsettled_frames, self._last_points = max(self._unsettled_frames - 1, 0), len(frame.xyz)
        self.state = step.state
        if len(sample.xyz) >= FEWEST_POINTS and (step.tracked or self._lost_frames > LOST_FRAMES_KEPT_OUT):
            self._map.add(sample, step.knots, self._scale_m, self._travelled_m)


def _angle_rad(first: np.ndarray, second: np.ndarray) -> float:
    difference = (first - second)[:3, :3].ravel()
    return float(np.sqrt(difference @ difference / 2))
