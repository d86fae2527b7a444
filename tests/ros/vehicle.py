"""Stands in for a vehicle's drivers: publishes a simulated drive in real time, with whatever faults were put in it."""

import functools
import struct
import threading
import time
from typing import NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, PointCloud2
from session import Session
from support import player
from tf2_msgs.msg import TFMessage

TYPES = {"/imu": Imu, "/tf_static": TFMessage}
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=100)


class Message(NamedTuple):
    sent_s: float
    topic: str
    data: bytes

    def stamp_s(self):
        sec, nanosec = struct.unpack_from("<iI", self.data, 4)
        return sec + 1e-9 * nanosec

    def restamped(self, by_s):
        sec = struct.unpack_from("<i", self.data, 4)[0] + by_s
        return self._replace(data=self.data[:4] + struct.pack("<i", sec) + self.data[8:])

    def edited(self, edit):
        message = deserialize_message(self.data, TYPES.get(self.topic, PointCloud2))
        edit(message)
        return self._replace(data=serialize_message(message))


@functools.cache
def messages_of(drive):
    """As the player publishes them."""
    metadata = (drive / "bag/metadata.yaml").read_text().splitlines()
    count = next(int(line.split()[-1]) for line in metadata if "message_count:" in line)
    heard = []

    def hear(topic, data):
        heard.append(Message(0.0, topic, data))

    with Session() as session:
        for topic in (line.split()[-1] for line in metadata if " name: /" in line):
            qos, kind = LATCHED if topic == "/tf_static" else QoSProfile(depth=count), TYPES.get(topic, PointCloud2)
            session.client.create_subscription(kind, topic, functools.partial(hear, topic), qos, raw=True)
        session.start([player(drive, 10)])
        assert session.spin_until(lambda: len(heard) == count, 60)
    start_s = min(own.stamp_s() for own in heard if own.topic == "/imu")
    return sorted(own if own.topic == "/tf_static" else own._replace(sent_s=own.stamp_s() - start_s) for own in heard)


class Vehicle:
    """A context manager. It starts to drive once its topics have listeners, unless told not to wait."""

    def __init__(self, session, messages, *, prefix="", qos=RELIABLE, waits=True):
        self.session, self.messages, self.waits = session, sorted(messages), waits
        self.publishers = {
            topic: session.client.create_publisher(
                TYPES.get(topic, PointCloud2), prefix + topic, LATCHED if topic == "/tf_static" else qos
            )
            for topic in {own.topic for own in messages}
        }
        self.is_stopping = threading.Event()
        self.thread = threading.Thread(target=self.publish)

    def __enter__(self):
        def is_heard():
            return all(own.get_subscription_count() >= 1 + (name in TYPES) for name, own in self.publishers.items())

        if self.waits:
            self.session.wait_for_nodes()
            assert self.session.spin_until(is_heard, 30)
            self.session.spin_until(lambda: False, 0.5)
        self.started = time.monotonic()
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.is_stopping.set()
        self.thread.join()

    def publish(self):
        for message in self.messages:
            if self.is_stopping.wait(self.started + message.sent_s - time.monotonic()):
                return
            self.publishers[message.topic].publish(message.data)

    def drive_until(self, seconds):
        self.session.spin_until(lambda: time.monotonic() >= self.started + seconds)
