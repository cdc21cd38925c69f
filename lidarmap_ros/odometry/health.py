"""The stretches of a run that deserve less trust, in words."""

from dataclasses import dataclass, field

from lidarmap_ros.core.time import to_seconds
from lidarmap_ros.odometry.tracker import Step
from lidarmap_ros.odometry.weakness import weak_directions

SHORTEST_WEAK_S = 1.0
LONG_GAP_S = 0.5  # and several times the usual interval
NAMED_STRETCHES = 5

_WARNINGS = {
    "lost": "The scans didn't fit the map from {}: check the cloud there for a break.",
    "weak_geometry": "Weak geometry from {}: as in a tunnel or an open field, little held the position in one"
    " direction, and it may have slid.",
    "no_scans": "No scans from {}: check the cloud there for a break.",
    "no_imu": "No IMU data from {}: the scans alone were used there.",
}


@dataclass
class Stretches:
    """Spans of time, in seconds from the first frame. Those less than a second apart count as one."""

    spans_s: list[list[float]] = field(default_factory=list)

    def add(self, start_s: float, end_s: float) -> None:
        if self.spans_s and start_s - self.spans_s[-1][1] < 1.0:
            self.spans_s[-1][1] = end_s
        else:
            self.spans_s.append([start_s, end_s])

    def lasting(self, shortest_s: float) -> "Stretches":
        return Stretches([span for span in self.spans_s if span[1] - span[0] >= shortest_s])

    def describe(self) -> str:
        """The longest few, in order; empty when there are none."""
        spans = self.spans_s
        named = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:NAMED_STRETCHES])
        more = f" and {len(spans) - len(named)} more" if len(spans) > len(named) else ""
        return ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in named) + more


class Health:
    def __init__(self) -> None:
        self._first_ns: int | None = None
        self._last_s = self._usual_interval_s = 0.0
        self._lost, self._weak, self._gaps, self._coasted = Stretches(), Stretches(), Stretches(), Stretches()
        self._just_lost_s: tuple[float, float] | None = None
        self.used_imu = False

    def add(self, stamp_ns: int, step: Step, *, expects_imu: bool) -> None:
        self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
        span_s = self._last_s, to_seconds(stamp_ns - self._first_ns)
        self._last_s, interval_s = span_s[1], span_s[1] - span_s[0]
        if self._usual_interval_s and interval_s > max(LONG_GAP_S, 5 * self._usual_interval_s):
            self._gaps.add(*span_s)
        else:
            self._usual_interval_s += (0.2 if self._usual_interval_s else 1.0) * (
                interval_s - self._usual_interval_s
            )
        # A recording's first and last frames are often slivers. Telling a loss a frame late spares the last.
        if self._just_lost_s:
            self._lost.add(*self._just_lost_s)
        self._just_lost_s = None if step.tracked or stamp_ns == self._first_ns else span_s
        if step.tracked and step.solution and len(weak_directions(step.solution.support)):
            self._weak.add(*span_s)
        if expects_imu and not step.inertial:
            self._coasted.add(*span_s)
        self.used_imu |= step.inertial

    @property
    def faults(self) -> dict[str, Stretches]:
        """By their cause."""
        return {
            "lost": self._lost,
            "weak_geometry": self._weak.lasting(SHORTEST_WEAK_S),
            "no_scans": self._gaps,
            "no_imu": self._coasted.lasting(0.3) if self.used_imu else Stretches(),
        }

    @property
    def warnings(self) -> list[str]:
        found = {cause: stretches.describe() for cause, stretches in self.faults.items()}
        return [_WARNINGS[cause].format(spans + " into the run") for cause, spans in found.items() if spans]
