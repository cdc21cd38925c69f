"""Devices' times as stamps: GPS time, counters that wrap, and free-running clocks."""

from bisect import bisect_right
from collections import deque
from datetime import date
from statistics import median

from lidarmap_ros.core.time import NS_PER_S

DAY_NS = 86_400 * NS_PER_S
WEEK_NS = 7 * DAY_NS
GPS_EPOCH_NS = 3657 * DAY_NS  # 6 January 1980

_ROLLOVER_NS = 1024 * WEEK_NS  # the satellites send ten bits of the week's number
_ROLLOVER_TOLERANCE_NS = 365 * DAY_NS
_LEAP_MONTHS = (  # GPS time gained a second on UTC as each began
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip

_MAX_DRIFT = 1e-3
_MIN_SLACK = (
    10e-6  # how fast the envelope may rise beyond a well-known drift: crystals follow the temperature
)
_ENVELOPE_NOISE_NS = 2_000_000  # over the seconds seen, this bounds the error of the drift
_WINDOW_S = 60
_STEP_NS = 50_000_000  # a message that is later than this is in a backlog, or a clock was set
_STEP_PATIENCE_NS = 2 * NS_PER_S
_LONGEST_BACKLOG_NS = 30 * NS_PER_S
_MOST_LATE_MESSAGES = 4096


def calendar_ns(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: int = 0) -> int:
    """Raises ValueError for a day that doesn't exist. A leap second counts as the one after it."""
    days = (date(year, month, day) - date(1970, 1, 1)).days
    return days * DAY_NS + ((hour * 60 + minute) * 60 + second) * NS_PER_S


_LEAPS_GPS_NS = [calendar_ns(*month, 1, second=count) for count, month in enumerate(_LEAP_MONTHS, 1)]


def gps_to_utc_ns(gps_ns: int) -> int:
    """`gps_ns` is GPS time by the calendar, so counted from 1970 like a stamp."""
    return gps_ns - bisect_right(_LEAPS_GPS_NS, gps_ns) * NS_PER_S


def week_to_utc_ns(week: int, into_week_ns: int) -> int:
    return gps_to_utc_ns(GPS_EPOCH_NS + week * WEEK_NS + into_week_ns)


def nearest_week(into_week_ns: int, about_ns: int) -> int:
    """The GPS week that puts a time of week closest to `about_ns`."""
    return (about_ns - GPS_EPOCH_NS - into_week_ns + WEEK_NS // 2) // WEEK_NS


def without_rollover(utc_ns: int, now_ns: int) -> int:
    """An old receiver's date falls 1024 weeks behind. One that is as far behind `now_ns` is put right."""
    rest_ns = nearest_remainder(now_ns - utc_ns, _ROLLOVER_NS)
    if now_ns - rest_ns <= utc_ns or abs(rest_ns) > _ROLLOVER_TOLERANCE_NS:
        return utc_ns
    return now_ns - rest_ns


def nearest_remainder(value: int, period: int) -> int:
    """What is left after taking away the nearest whole number of periods."""
    return (value + period // 2) % period - period // 2


def unwrapped(value: int, period: int, about: int) -> int:
    """What a counter that wraps stands for, if that is within half a period of `about`."""
    return about + nearest_remainder(value - about, period)


class PassiveClock:
    """Follows the lower envelope of arrival time minus device time.

    A message can be late but never early, so the quickest ones tell the offset, up to the link's least delay.
    The envelope drops to any quicker message at once, and between them rises no faster than the clocks can
    drift apart (Olson's passive synchronisation). That bound tightens as the drift gets measured.
    Arrivals without jitter are reproduced exactly.
    """

    def __init__(self) -> None:
        self.offset_ns = 0  # host time minus device time, at the newest message
        self.drift = 0.0  # how much the offset grows per unit of time
        self._slack = _MAX_DRIFT
        self._newest_ns: int | None = None
        self._on_time_ns = 0  # the device time of the last message near the envelope
        self._quickest: deque[tuple[int, int]] = deque(maxlen=_WINDOW_S)  # (device time, offset) per second
        self._late_ns: deque[int] = deque(maxlen=_MOST_LATE_MESSAGES)  # how late each message has been
        self._late_since_ns = 0  # since this device time

    def to_host_ns(self, device_ns: int, arrival_ns: int) -> int:
        """Learn from a message and give its host time, never after its arrival. `device_ns` may not wrap."""
        seen_ns = arrival_ns - device_ns
        if self._newest_ns is None or self._has_stepped(device_ns, seen_ns, self._newest_ns):
            self._restart(device_ns, seen_ns)
        else:
            elapsed_ns = max(device_ns - self._newest_ns, 0)
            # A backlog says nothing about the envelope, so it must not lift it.
            rise = self.drift + (self._slack if seen_ns - self.offset_ns < _STEP_NS else 0.0)
            self.offset_ns = min(seen_ns, self.offset_ns + round(rise * elapsed_ns))
            self._newest_ns += elapsed_ns
        if seen_ns - self.offset_ns < _STEP_NS:
            self._on_time_ns = self._late_since_ns = device_ns
            self._late_ns.clear()
            self._note(device_ns, seen_ns)
        return device_ns + self.offset_ns

    def _has_stepped(self, device_ns: int, seen_ns: int, newest_ns: int) -> bool:
        """Whether either clock was set. Late messages may be only a backlog, which gets time to clear."""
        lateness_ns = seen_ns - self.offset_ns
        if lateness_ns < _STEP_NS:
            return lateness_ns < -_STEP_NS
        if newest_ns - device_ns > _STEP_PATIENCE_NS:
            return True
        self._late_ns.append(lateness_ns)
        if newest_ns - self._late_since_ns <= _STEP_PATIENCE_NS:
            return False
        # After a step all messages are equally late. A busy computer reads them in bursts.
        is_steady = median(self._late_ns) - min(self._late_ns) < _STEP_NS / 2
        self._late_since_ns = newest_ns
        self._late_ns.clear()
        return is_steady or newest_ns - self._on_time_ns > _LONGEST_BACKLOG_NS

    def _restart(self, device_ns: int, seen_ns: int) -> None:
        self.offset_ns, self._newest_ns, self._slack = seen_ns, device_ns, _MAX_DRIFT
        self._quickest.clear()

    def _note(self, device_ns: int, seen_ns: int) -> None:
        if not self._quickest or device_ns // NS_PER_S > self._quickest[-1][0] // NS_PER_S:
            self._measure_drift()
            self._quickest.append((device_ns, seen_ns))
        elif seen_ns < self._quickest[-1][1] and device_ns > self._quickest[-1][0]:
            self._quickest[-1] = (device_ns, seen_ns)

    def _measure_drift(self) -> None:
        """The median slope between seconds half a window apart, which a congested spell can't bend."""
        seconds = list(self._quickest)
        half = len(seconds) // 2
        if half < 2:
            return
        pairs = zip(seconds, seconds[half:], strict=False)
        slope = median((late[1] - early[1]) / (late[0] - early[0]) for early, late in pairs)
        self.drift = min(max(slope, -_MAX_DRIFT), _MAX_DRIFT)
        self._slack = max(_ENVELOPE_NOISE_NS / (len(seconds) * NS_PER_S), _MIN_SLACK)
