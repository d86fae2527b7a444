"""Fogline beside other ROS software: frames, namespaces, QoS, parameters, logs, and what the nodes wait for."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, qos_profile_sensor_data
from session import Session
from support import STAGES, Case, nodes, seconds, simulated, statuses, value
from tf2_msgs.msg import TFMessage
from vehicle import Vehicle, messages_of


def drive(speed=12):
    return messages_of(simulated("town", f"length=300 max_duration=12 speed={speed}"))


def edges(session, topic):
    return {(own.header.frame_id, own.child_frame_id) for tf in session.heard[topic] for own in tf.transforms}


class Stack(Case):
    def test_two_robots_side_by_side_keep_to_their_own_sensors_frames_and_topics(self):
        slow, fast = drive(4), drive()
        settings = {
            "a": "-p frames.odom:=a/odom -p frames.map:=site -p frames.publish_map_tf:=false",
            "b": "-p frames.publish_odom_tf:=false -r odometry:=/b/radar_odometry -r points:=/b/cloud",
        }
        with Session() as session:
            for robot, odometry in [("a", "/a/fogline/odometry"), ("b", "/b/radar_odometry")]:
                session.listen(odometry, Odometry)
                session.listen(f"/{robot}/tf", TFMessage)
                session.listen(f"/{robot}/fogline/pose", PoseWithCovarianceStamped)
                own = f"{settings[robot]} -r /tf:=/{robot}/tf -r /tf_static:=/{robot}/tf_static"
                session.start(nodes("slam.launch.xml", *own.split(), namespace=f"{robot}/fogline"), suffix=robot)
            best_effort = Vehicle(session, fast, prefix="/b", qos=qos_profile_sensor_data)
            with Vehicle(session, slow, prefix="/a"), best_effort:
                best_effort.drive_until(5)
            session.listen("/a/fogline/map", OccupancyGrid, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.assertTrue(session.spin_until(lambda: session.heard["/a/fogline/map"], 10))
            self.assertEqual(set(session.stop().values()), {0})
        speeds = [
            np.median([own.twist.twist.linear.x for own in session.heard[topic]])
            for topic in ("/a/fogline/odometry", "/b/radar_odometry")
        ]
        self.assertTrue(2 < speeds[0] < 4.2 and speeds[1] > 5, speeds)
        self.assertEqual(edges(session, "/a/tf"), {("a/odom", "base_link")})
        self.assertEqual(edges(session, "/b/tf"), {("map", "odom")})
        frames = {session.heard[f"/a/fogline/{name}"][-1].header.frame_id for name in ("pose", "map")}
        self.assertEqual(frames, {"site"})

    def test_parameters_can_be_listed_and_read_and_each_node_reports_and_logs(self):
        messages = drive()
        with Session() as session:
            session.listen("/diagnostics", DiagnosticArray)
            session.listen("/rosout", Log, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            session.start(nodes("slam.launch.xml", "-p", "frames.odom:=wheels"))
            with Vehicle(session, messages) as vehicle:
                vehicle.drive_until(4)
            for stage in STAGES:
                self.assertEqual(statuses(session, stage)[-1][1].message, "ok")
                self.assertEqual(value(session, stage, "dropped"), "0")
                self.assertGreaterEqual(float(value(session, stage, "latency_ms")), 0)
            self.assertAlmostEqual(float(value(session, "registration", "rate_hz")), 10, delta=2)
            self.assertGreater(int(value(session, "doppler_velocity", "inliers")), 50)
            self.assertEqual(value(session, "registration", "degenerate"), "false")
            self.assertEqual(value(session, "registration", "gyro_bias_rad_s").count(","), 2)
            logs = [(own.name, own.msg) for own in session.heard["/rosout"]]
            self.assertIn(("fogline.preprocess", "listening to /radar/points (sensor_msgs/msg/PointCloud2)"), logs)

            change = Parameter("frames.odom", value="odom").to_parameter_msg()
            for stage in STAGES:
                self.assertIn(
                    "vgc.ransac", session.call(f"/fogline/{stage}/list_parameters", ListParameters).result.names
                )
                (result,) = session.call(f"/fogline/{stage}/set_parameters", SetParameters, parameters=[change]).results
                self.assertTrue(not result.successful and "only at the start" in result.reason)
                names = ["frames.odom", "frames.map"]
                read = session.call(f"/fogline/{stage}/get_parameters", GetParameters, names=names).values
                self.assertEqual([own.string_value for own in read], ["wheels", "map"])

    def test_nodes_say_when_a_radar_the_clock_or_a_transform_is_missing_or_cannot_arrive(self):
        messages = [own for own in drive() if own.topic != "/tf_static"]
        with Session() as session:
            session.listen("/diagnostics", DiagnosticArray)
            session.start(nodes("odometry.launch.xml", use_sim_time="true"))
            self.assert_says(session, "preprocess", "waiting for a radar", 30)
            self.assert_says(session, "registration", "no clock", 30)
            session.client.create_publisher(TFMessage, "/tf_static", 10)
            self.assert_says(session, "preprocess", "incompatible QoS: listener publishes /tf_static", 30)
            with Vehicle(session, messages):
                self.assert_says(session, "imu_preintegration", "no transform leads from 'radar'", 10)

    def test_a_driver_that_leaves_its_stamps_at_zero_is_timed_by_arrival(self):
        def unstamp(cloud):
            cloud.header.stamp.sec = cloud.header.stamp.nanosec = 0

        messages = [own.edited(unstamp) if "radar" in own.topic else own for own in drive() if own.topic != "/imu"]
        with Session() as session:
            session.listen("/fogline/odometry", Odometry)
            session.listen("/rosout", Log)
            session.start(nodes("odometry.launch.xml"))
            with Vehicle(session, messages) as vehicle:
                vehicle.drive_until(5)
        last = session.heard["/fogline/odometry"][-1]
        self.assertAlmostEqual(seconds(last.header), time.time(), delta=5)
        self.assertGreater(last.pose.pose.position.x, 20)
        self.assertIn("times of arrival are used", " ".join(own.msg for own in session.heard["/rosout"]))

    def test_diagnostics_follow_the_clock_of_a_replay(self):
        recording = simulated("town", "length=300 max_duration=12 speed=12")
        with Session() as session:
            session.listen("/diagnostics", DiagnosticArray)
            session.listen("/fogline/odometry", Odometry)
            session.start(nodes("replay.launch.xml", bag=str(recording), rate="2"))
            self.assertTrue(session.spin_until(lambda: len(session.heard["/fogline/odometry"]) > 60, 60))
            stamps = [seconds(session.heard[topic][-1].header) for topic in ("/diagnostics", "/fogline/odometry")]
            self.assertAlmostEqual(*stamps, delta=3)
            self.assertLess(abs(float(value(session, "registration", "age_ms"))), 1000)
