"""A survey of 100 minutes beside one of 10, with two VLP-16s and every step on.

One lap of the simulated office is recorded as a bag, and is played again and again with later stamps.
"""

import argparse
import resource
import tempfile
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, thread_time

from benchmarks.sequences import CACHE, simulated
from lidarmap_ros.core.measurements import Measurement
from lidarmap_ros.core.process import tune_process
from lidarmap_ros.core.time import NS_PER_S, to_ns
from lidarmap_ros.io.recording import Recording
from lidarmap_ros.io.source import Stream
from lidarmap_ros.pipeline import make_survey
from lidarmap_ros.sim.simulation import Simulation


class Laps(Recording):
    def __init__(self, bag: Path, minutes: float) -> None:
        lap = Simulation("office")
        super().__init__([bag], lap.rig.model_copy(update={"gnss": None}))
        self._lap_ns, self._end_ns = to_ns(lap.duration_s), lap.start_ns + round(60 * minutes * NS_PER_S)

    def _read(self, names: Mapping[Stream, str]) -> Iterator[Measurement]:
        for shift_ns in count(0, self._lap_ns):
            for measurement in super()._read(names):
                if measurement.stamp_ns + shift_ns > self._end_ns:
                    return
                yield replace(measurement, stamp_ns=measurement.stamp_ns + shift_ns)


def row(bag: Path, minutes: float) -> str:
    frames_s: list[float] = []

    def note(step: str, share: float) -> None:
        if step == "Tracking":
            frames_s.append(thread_time())

    with tempfile.TemporaryDirectory(dir=CACHE) as out:
        started_s, recording = perf_counter(), Laps(bag, minutes)
        report = make_survey(recording, recording.rig, Path(out), note)
    taken_s, tenth = perf_counter() - started_s, len(frames_s) // 10
    first_ms, last_ms = (
        1000 * (frames_s[start + tenth] - frames_s[start]) / tenth for start in (0, -tenth - 2)
    )
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    figures = f"{taken_s:.0f} | {peak_mb:.0f} | {first_ms:.1f} | {last_ms:.1f} | {report['loops']}"
    steps = ", ".join(f"{step} {step_s:.0f}" for step, step_s in report["processing_s"].items())
    return f"| {minutes:g} | {figures} | {1000 * report['surface_rms_m']:.1f} | {steps} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, nargs="+", default=[10, 100])
    lengths, bag = parser.parse_args().minutes, simulated("office", None) / "bag"
    tune_process()
    print("| Minutes | Taken (s) | Peak (MB) | ms a frame, first | last | Loops | Surface (mm) | Steps (s) |")
    print("|--:|--:|--:|--:|--:|--:|--:|---|")
    for minutes in lengths:
        with ProcessPoolExecutor(1, get_context("spawn"), tune_process) as process:  # for its own peak
            print(process.submit(row, bag, minutes).result(), flush=True)


if __name__ == "__main__":
    main()
