"""Starts a launch file's nodes as separate processes, and listens to them with rclpy."""

import signal
import subprocess
import time
from collections.abc import Callable
from typing import Any

import rclpy
from launch_xml import Node
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile

# Longer than the stages together wait before they give up their last scans.
QUIET_S = 4.0
DISCOVERY_S = 30.0


class Session:
    """A context manager. `heard` holds the messages of each topic given to `listen`, and `heard_at` their times."""

    def __init__(self) -> None:
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context)
        self.client = rclpy.create_node("listener", context=self.context, enable_rosout=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.client)
        self.heard: dict[str, list[Any]] = {}
        self.heard_at: dict[str, list[float]] = {}
        self.count = 0
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.executor.shutdown()
        self.client.destroy_node()
        rclpy.shutdown(context=self.context)

    def listen(self, topic: str, message_type: Any, *, keeps_all: bool = True, **policies: Any) -> None:
        def hear(message: Any) -> None:
            self.count += topic != "/diagnostics"
            for kept, item in [(self.heard[topic], message), (self.heard_at[topic], time.monotonic())]:
                kept[len(kept) if keeps_all else 0 :] = [item]

        self.heard[topic], self.heard_at[topic] = [], []
        qos = QoSProfile(depth=5000 if keeps_all else 1, **policies)
        self.client.create_subscription(message_type, topic, hear, qos)

    def call(self, service: str, service_type: Any, **fields: Any) -> Any:
        client = self.client.create_client(service_type, service)
        if not self.spin_until(client.service_is_ready, DISCOVERY_S):
            raise RuntimeError(f"nothing offers {service}")
        response = client.call_async(service_type.Request(**fields))
        if not self.spin_until(response.done, DISCOVERY_S):
            raise RuntimeError(f"{service} did not answer")
        self.client.destroy_client(client)
        return response.result()

    def start(self, nodes: list[Node], suffix: str = "") -> None:
        """The player goes last, once the stages are in sight, or they or this client could miss the first messages."""
        for node in sorted(nodes, key=lambda node: node.executable == "play"):
            if node.executable == "play":
                self.wait_for_nodes()
            self.processes[node.executable + suffix] = subprocess.Popen(node.command())

    def wait_for_nodes(self) -> None:
        """Each stage's last step in starting is to offer /diagnostics."""
        stages = sum(not name.startswith("play") for name in self.processes)
        if not self.spin_until(lambda: self.client.count_publishers("/diagnostics") >= stages, DISCOVERY_S):
            raise RuntimeError("the nodes did not come up")

    def kill(self, name: str) -> None:
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def spin_until(self, is_done: Callable[[], bool], timeout_s: float = float("inf")) -> bool:
        deadline = time.monotonic() + timeout_s
        while not is_done() and time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0.05)
            for name, process in self.processes.items():
                if process.poll():
                    raise RuntimeError(f"{name} ended with status {process.returncode}")
        return is_done()

    def spin_until_quiet(self) -> None:
        def is_heard_again(before: int) -> bool:
            return self.spin_until(lambda: self.count > before, QUIET_S)

        while is_heard_again(self.count):
            pass

    def play_to_end(self) -> None:
        self.spin_until(lambda: self.processes["play"].poll() is not None)
        self.spin_until_quiet()

    def stop(self) -> dict[str, int]:
        """Stops the nodes as `ros2 launch` does, and returns their exit statuses."""
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        for process in self.processes.values():
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
        return {name: process.wait() for name, process in self.processes.items()}


def tum_line(header: Any, pose: Any) -> str:
    stamp, p, q = header.stamp, pose.position, pose.orientation
    return f"{stamp.sec}.{stamp.nanosec:09} {p.x:.6f} {p.y:.6f} {p.z:.6f} {q.x:.9f} {q.y:.9f} {q.z:.9f} {q.w:.9f}\n"
