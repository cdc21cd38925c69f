"""Runs one method on one sequence in a process of its own, so that its memory and threads are its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.methods import METHODS, THREADS, Method, Setup
from lidarmap_ros.core.measurements import ImuSample, Multiframe

WARM_UP_FRAMES = 15


class Job(NamedTuple):
    method: str
    setup: Setup
    frames_path: Path  # multiframes, pickled one after the other
    frames: int
    imu: list[ImuSample]


class Outcome(NamedTuple):
    stamps_ns: np.ndarray
    poses: np.ndarray
    frame_ms: float
    peak_mb: float


class RunError(Exception):
    """The method crashed or gave up."""


def run(job: Job) -> Outcome:
    # Waiting BLAS threads would take a core from the peers' own threads.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": str(THREADS)}
    with tempfile.NamedTemporaryFile() as result:
        command = [sys.executable, "-c", f"import {__name__} as runner; runner.serve()", result.name]
        child = subprocess.run(command, input=pickle.dumps(job), env=environment, capture_output=True)
        if child.returncode:
            lines = child.stderr.decode(errors="replace").strip().splitlines()
            raise RunError(lines[-1] if lines else f"exit status {child.returncode}")
        return pickle.load(result)


def serve() -> None:
    job = pickle.load(sys.stdin.buffer)
    _feed(job, min(WARM_UP_FRAMES, job.frames))  # loads code and starts threads
    method = _feed(job, job.frames)
    stamps_ns, poses = np.array(list(method.poses), np.int64), np.array(list(method.poses.values()))
    outcome = Outcome(stamps_ns, poses, 1000 * method.busy_s / job.frames, peak_memory_mb())
    Path(sys.argv[1]).write_bytes(pickle.dumps(outcome))


def peak_memory_mb() -> float:
    """This process's own. getrusage would start from its parent's."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _feed(job: Job, frames: int) -> Method:
    method, imu = METHODS[job.method](job.setup), deque(job.imu)
    for frame in islice(_unpickled(job.frames_path), frames):
        while imu and imu[0].stamp_ns <= frame.stamp_ns:
            method.add_imu(imu.popleft())
        method.add_frame(frame)
    method.finish()
    return method


def _unpickled(path: Path) -> Iterator[Multiframe]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
