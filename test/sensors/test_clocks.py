import numpy as np
import pytest

from lidarmap_ros.sensors.clocks import PassiveClock, nearest_week, week_to_utc_ns

START_NS = 1_700_000_000 * 10**9


def stream(seconds, drift_ppm):
    """Device and true times at 200 Hz."""
    elapsed_ns = np.arange(seconds * 200) * 5_000_000
    return 10**12 + np.round(elapsed_ns * (1 + drift_ppm * 1e-6)).astype(np.int64), START_NS + elapsed_ns


def follow(clock, device_ns, arrival_ns):
    return np.array(
        [clock.to_host_ns(*pair) for pair in zip(device_ns.tolist(), arrival_ns.tolist(), strict=True)]
    )


@pytest.mark.parametrize("drift_ppm", [-100, 0, 100])
def test_drift_and_delays_of_up_to_30_ms_leave_half_a_millisecond(drift_ppm):
    device_ns, true_ns = stream(120, drift_ppm)
    arrival_ns = true_ns + np.random.default_rng(0).integers(1_000_000, 30_000_000, len(true_ns))
    clock = PassiveClock()
    host_ns = follow(clock, device_ns, arrival_ns)
    assert np.std(host_ns - true_ns) < 500_000
    assert np.all(host_ns <= arrival_ns)
    assert clock.drift * 1e6 == pytest.approx(-drift_ppm, abs=10)


@pytest.mark.parametrize("drift_ppm", [-500, 0, 100])
def test_exact_arrivals_are_reproduced(drift_ppm):
    device_ns, true_ns = stream(20, drift_ppm)
    assert np.abs(follow(PassiveClock(), device_ns, true_ns) - true_ns).max() < 1000


@pytest.mark.parametrize("stall_s", [1.5, 8])
def test_a_backlog_is_seen_through(stall_s):
    device_ns, true_ns = stream(20, 50)
    arrival_ns, end = true_ns.copy(), 2000 + round(200 * stall_s)
    arrival_ns[2000:end] = true_ns[end]
    assert np.abs(follow(PassiveClock(), device_ns, arrival_ns) - true_ns).max() < 500_000


def test_a_computer_that_is_overloaded_for_seconds_moves_no_stamp():
    device_ns, true_ns = stream(30, 50)
    arrival_ns = true_ns.copy()
    arrival_ns[2000:4000] += 100_000_000 + -true_ns[2000:4000] % 250_000_000  # read four times a second
    arrival_ns = np.maximum.accumulate(arrival_ns)
    assert np.abs(follow(PassiveClock(), device_ns, arrival_ns) - true_ns).max() < 500_000


@pytest.mark.parametrize(("jitter_ms", "patience_s"), [(30, 2), (300, 30)])
def test_a_small_step_is_followed_sooner_on_a_steady_link(jitter_ms, patience_s):
    device_ns, true_ns = stream(60, 50)
    true_ns[4000:] += 400_000_000
    arrival_ns = true_ns + np.random.default_rng(0).integers(0, jitter_ms * 1_000_000, len(true_ns))
    error_ns = follow(PassiveClock(), device_ns, arrival_ns) - true_ns
    assert np.abs(error_ns[4200 + 200 * patience_s :]).max() < jitter_ms * 100_000


@pytest.mark.parametrize("step_s", [-2400, 2400])
@pytest.mark.parametrize("stepped", ["host", "device"])
def test_a_step_of_either_clock_is_followed(stepped, step_s):
    device_ns, true_ns = stream(10, 50)
    (true_ns if stepped == "host" else device_ns)[1000:] += step_s * 10**9
    assert np.abs(follow(PassiveClock(), device_ns, true_ns) - true_ns)[1410:].max() < 1000


@pytest.mark.parametrize(
    ("week", "seconds", "utc"),
    [
        (0, 0, "1980-01-06"),
        (1930, 16, "2016-12-31T23:59:59"),
        (1930, 18, "2017-01-01"),
        (2048, 0, "2019-04-06T23:59:42"),
    ],
)
def test_gps_time_loses_the_leap_seconds_of_its_day(week, seconds, utc):
    assert week_to_utc_ns(week, seconds * 10**9) == np.datetime64(utc, "ns").astype(np.int64)


def test_a_time_of_week_finds_its_week_across_the_week_s_end():
    about_ns = week_to_utc_ns(2304, 60 * 10**9)
    assert [nearest_week(seconds * 10**9, about_ns) for seconds in (604_790, 10)] == [2303, 2304]
