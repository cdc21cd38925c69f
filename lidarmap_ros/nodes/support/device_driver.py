"""What imu_driver and gnss_driver both are."""

from time import sleep
from typing import Any

from geometry_msgs.msg import QuaternionStamped

from lidarmap_ros.core.errors import LidarmapError
from lidarmap_ros.core.measurements import Attitude, DeviceMeasurement, FixType, GnssFix, Heading, ImuSample
from lidarmap_ros.core.time import FRAME_NS, to_seconds
from lidarmap_ros.core.topics import sensor_topics
from lidarmap_ros.io.device_link import DeviceLink
from lidarmap_ros.io.device_ports import log_path
from lidarmap_ros.io.device_recording import DeviceRecorder
from lidarmap_ros.io.survey import RECORDING
from lidarmap_ros.live.devices import Connection, connections_of
from lidarmap_ros.live.graph import HEADING
from lidarmap_ros.nodes.support.conversions import fix_message, heading_message, imu_bytes
from lidarmap_ros.nodes.support.health import Health, Meter
from lidarmap_ros.nodes.support.inbox import SAMPLE_DEPTH
from lidarmap_ros.nodes.support.node import LidarmapNode
from lidarmap_ros.nodes.support.sensors import message_type, with_offset
from lidarmap_ros.sensors.devices.attitude import AttitudeCarrier
from lidarmap_ros.sensors.devices.stream import DeviceStream

_TITLES = {"imu": "IMU", "gnss": "GNSS"}
_BATCH_S = 0.025  # waking costs more than a sample, so a fast IMU's are read a few at a time
_OVERSLEEP_S = 0.003  # a sleep may last this much too long, so it ends so early before a frame's end


class DeviceDriver(LidarmapNode):
    def __init__(self, sensor: str) -> None:
        super().__init__(f"{sensor}_driver")
        sensors, driver, device, baud = self._connection(sensor)
        rate = self.parameter("rate", 1.0, "A log's speed, in times real time; 0 for no limit.")
        out, topics = self.survey_folder(), sensor_topics(self.rig)
        self._outputs: dict[str, Any] = {
            n: self.create_publisher(message_type(n), topics[n], SAMPLE_DEPTH) for n in sensors
        }
        if "gnss" in sensors:
            self._headings = self.create_publisher(QuaternionStamped, HEADING, SAMPLE_DEPTH)
        self._meters = {name: Meter() for name in sensors}
        self.poll_s = 0.0 if "imu" in sensors else _BATCH_S  # an IMU's clock settles on exact arrivals
        self._attitude = AttitudeCarrier()
        self._fix_type: FixType | None = None
        self._is_log = self._is_held = log_path(device) is not None
        stream = DeviceStream(f"The {' and '.join(_TITLES[n] for n in sensors)} on {device}", driver, baud)
        recorder = DeviceRecorder(out / RECORDING, "_".join(sensors), driver) if out else None
        self._stream, self._link = stream, DeviceLink(device, stream, recorder, rate)

    def wait(self, longest_s: float) -> None:
        super().wait(longest_s)
        (sleep if self._is_held else self._link.wait)(longest_s)

    def work(self) -> None:
        if self._is_held:
            self._is_held = not any(output.get_subscription_count() for output in self._outputs.values())
        else:
            self._publish(self._link.receive())

    def finish(self) -> None:
        self._publish(self._link.finish())

    def health(self) -> list[Health]:
        link, counts, warnings = self._link, self._stream.counts, self._stream.warnings
        file = link.recorder.file if link.recorder else None
        recorded_mb = file.written_bytes / 1e6 if file else 0.0
        healths = []
        for name, meter in self._meters.items():
            values = meter.values("messages") | {
                "frames": counts.frames,
                "damaged": counts.damaged,
                "connections": link.connections,
                "recorded_mb": recorded_mb / len(self._meters),
            }
            silence = self._why_silent(name, warnings) if meter.is_silent else None
            notes = [text for text in warnings if text != silence]
            if name == "gnss":
                values["fix"] = (self._fix_type or FixType.NONE).name.lower()
                if self._fix_type == FixType.NONE and not silence:
                    notes.append("The GNSS has no fix. Check the antenna and its view of the sky.")
            errors = [link.failure or silence, file.failure if file else None]
            healths.append(Health(values, errors, notes, name))
        return healths

    def _connection(self, sensor: str) -> Connection:
        for connection in connections_of(self.rig):
            if sensor in connection.sensors:
                return connection
        cause = f"The rig has no {_TITLES[sensor]} for this node to read."
        raise LidarmapError(cause, f"Give its `{sensor}` a `driver` and a `device`, and no `topic`.")

    def _publish(self, measurements: list[DeviceMeasurement]) -> None:
        """What else the device sends has no place in the rig."""
        outputs, arrival_ns = self._outputs, None if self._is_log else self._link.arrival_ns
        for found in measurements:
            if isinstance(found, ImuSample) and "imu" in outputs:
                outputs["imu"].publish(imu_bytes(found, self._attitude.orientation_xyzw(found)))
                self._meters["imu"].add(arrival_ns)
                self.poll_s = self._pause_after_s(found)
            elif isinstance(found, Attitude):
                self._attitude.add(found)
            elif isinstance(found, GnssFix) and "gnss" in outputs:
                outputs["gnss"].publish(fix_message(found))
                self._meters["gnss"].add(arrival_ns)
                self._fix_type = found.fix_type
            elif isinstance(found, Heading) and "gnss" in outputs:
                self._headings.publish(heading_message(found))

    def _pause_after_s(self, sample: ImuSample) -> float:
        """A pose waits for the first sample after its frame, and a device without a clock is timed by us."""
        if sample.stamp_ns == self._link.arrival_ns:
            return 0.0
        stamp_ns = with_offset(sample, self.rig.imu).stamp_ns if self.rig.imu else sample.stamp_ns
        return min(max(to_seconds(-stamp_ns % FRAME_NS) - _OVERSLEEP_S, 0.0), _BATCH_S)

    def _why_silent(self, sensor: str, warnings: list[str]) -> str:
        link, stream = self._link, self._stream
        if self._is_held:
            return (
                f"The log {link.device} is played once {self._outputs[sensor].topic_name} has a subscriber."
            )
        if warnings and not stream.has_readings:
            return warnings[0]
        if link.has_ended:
            return f"The log {link.device} has ended."
        what = f"no {_TITLES[sensor]} data" if link.received_bytes else "nothing"
        return (
            f"{stream.name} sends {what}. Check its power and cable, that it speaks {stream.protocol.name},"
            f" and the baud rate ({stream.baud})."
        )
