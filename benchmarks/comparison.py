"""This package's odometry methods beside each other, with no IMU: error and time per frame."""

import argparse
import pickle
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runner import WARM_UP_FRAMES, Job
from benchmarks.sequences import CACHE, DEFAULT_DATA, SEQUENCES, prepare
from lidarmap_ros.core.process import tune_process
from lidarmap_ros.core.rig import Rig
from lidarmap_ros.core.trajectory import Trajectory
from lidarmap_ros.evaluation.trajectory import ate_m, drift_percent
from lidarmap_ros.odometry.odometry import Odometry

METHODS = ("auto", "planes", "cls", "els", "loam", "cnn")
NAMES = ("kitti_drive_0013", "kitti_00_16_rings", "nclt_campus", "office", "stairwell")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the folder of the real drives")
    parser.add_argument("--only", nargs="+", choices=[sequence.name for sequence in SEQUENCES], default=NAMES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    tune_process()
    CACHE.mkdir(parents=True, exist_ok=True)
    print("| Sequence |", " | ".join(arguments.methods), "|\n|---|" + "--:|" * len(arguments.methods))
    for sequence in SEQUENCES:
        if sequence.name in arguments.only and not sequence.missing(arguments.data):
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                job, reference = prepare(sequence, arguments.data, None, Path(scratch))
                cells = [_cell(job, method, reference) for method in arguments.methods]
            print(f"| {sequence.name} |", " | ".join(cells), "|", flush=True)


def _cell(job: Job, method: str, reference: Trajectory) -> str:
    _track(job, method, min(WARM_UP_FRAMES, job.frames))  # so that no method is timed while it compiles
    route, mean_ms = _track(job, method, job.frames)
    drift = drift_percent(route, reference)
    figures = f"{ate_m(route, reference):.3f} m", drift and f"{drift:.2f} %", f"{mean_ms:.1f} ms"
    return ", ".join(filter(None, figures))


def _track(job: Job, method: str, frames: int) -> tuple[Trajectory, float]:
    """The route, and the mean time per frame in milliseconds."""
    odometry = Odometry(Rig.model_validate_json(job.setup.rig_json).with_settings(odometry=method, imu=False))
    with job.frames_path.open("rb") as file:
        steps = (odometry.add_frame(pickle.load(file)) for _ in range(frames))
        poses = {estimate.stamp_ns: estimate.T_odom_base for step in steps for estimate in step}
    return Trajectory(np.array(list(poses)), np.array(list(poses.values()))), odometry.mean_ms


if __name__ == "__main__":
    main()
