"""The nodes as separate processes, started from the installed launch files, with rclpy as the client."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import yaml
from fogline_msgs.srv import LoadMap, SaveMap
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs import msg as nav
from nav_msgs.msg import OccupancyGrid, Odometry
from radar_msgs.msg import RadarReturn, RadarScan
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2, PointField
from session import Session, tum_line
from std_srvs.srv import Trigger
from support import (
    DATA,
    ROOT,
    STAGES,
    Case,
    fogline,
    needs_data,
    new_folder,
    nodes,
    player,
    poses,
    results,
    simulated,
    transforms,
)
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray


def command_line_poses(bag, name="odometry.tum"):
    return (results(bag) / name).read_text()


class Nodes(Case):
    def replay(self, bag, rate):
        with Session() as session:
            session.listen("/fogline/odometry", Odometry)
            session.listen("/fogline/odometry_imu_rate", Odometry)
            session.listen("/fogline/twist", TwistWithCovarianceStamped)
            session.listen("/fogline/local_map", OccupancyGrid)
            session.listen("/tf", TFMessage)
            session.start(nodes("replay.launch.xml", bag=json.dumps(str(bag)), rate=str(rate)))
            session.play_to_end()
            self.assertEqual(session.stop(), dict.fromkeys([*STAGES, "play"], 0))
        odometry = session.heard["/fogline/odometry"]
        self.assert_same_lines(poses(session, "/fogline/odometry"), command_line_poses(bag))
        self.assertGreaterEqual(len(session.heard["/fogline/twist"]), len(odometry))
        for message, transform in zip(odometry, transforms(session.heard, "odom"), strict=True):
            self.assertEqual((transform.header, transform.child_frame_id), (message.header, message.child_frame_id))
            self.assertEqual(transform.transform.translation.x, message.pose.pose.position.x)
        return session.heard

    @needs_data
    def test_five_real_radars_and_an_imu_give_the_trajectory_of_the_command_line(self):
        heard = self.replay(DATA / "nuscenes-0061/bag", rate=1.0)
        last, twist = heard["/fogline/odometry"][-1], heard["/fogline/twist"][-1]
        self.assertEqual((last.header.frame_id, last.child_frame_id), ("odom", "base_link"))
        self.assertAlmostEqual(twist.twist.twist.linear.x, last.twist.twist.linear.x, delta=0.2)
        self.assertTrue(twist.twist.covariance[0] < 0.1 and twist.twist.covariance[14] == 1e6)
        fast = heard["/fogline/odometry_imu_rate"]
        self.assertGreater(len(fast), 1500)
        self.assertAlmostEqual(fast[-1].pose.pose.position.x, last.pose.pose.position.x, delta=0.3)

    @needs_data
    def test_a_dense_real_radar_without_imu_or_tf_does_too(self):
        heard = self.replay(DATA / "ntu-eagle/bag", rate=2.0)
        self.assertEqual(heard["/fogline/odometry_imu_rate"], [])

    @needs_data
    def test_a_folder_of_real_polar_scans_does_too_and_shows_its_local_map(self):
        local_map = self.replay(DATA / "oxford-tiny", rate=1.0)["/fogline/local_map"][-1]
        self.assertEqual((local_map.header.frame_id, len(local_map.data)), ("odom", local_map.info.width**2))
        self.assertTrue(max(local_map.data) > 80 and min(local_map.data) == 0)

    @needs_data
    def test_a_ros_1_bag_whose_stamps_come_from_a_trigger_does_too(self):
        (bag,), config = (DATA / "rio-ti-demo").glob("*.bag"), str(ROOT / "config/ti-rio-demo.yaml")
        with Session() as session:
            session.listen("/fogline/odometry", Odometry)
            session.start(nodes("replay.launch.xml", bag=json.dumps(str(bag)), rate="3", config=config))
            session.play_to_end()
        heard = poses(session, "/fogline/odometry")
        self.assert_same_lines(heard, (results(bag, f"--config={config}") / "odometry.tum").read_text())

    def test_deepego_does_too_and_publishes_its_own_twist(self):
        bag, config = simulated("town-2d", "max_duration=6"), new_folder() / "deepego.yaml"
        config.write_text(yaml.safe_dump({"/**": {"ros__parameters": {"doppler.method": "deepego"}}}))
        with Session() as session:
            session.listen("/fogline/odometry", Odometry)
            session.listen("/fogline/twist", TwistWithCovarianceStamped)
            session.start(nodes("replay.launch.xml", bag=json.dumps(str(bag)), rate="1", config=str(config)))
            session.play_to_end()
        expected = results(bag, "--set=doppler.method=deepego")
        self.assert_same_lines(poses(session, "/fogline/odometry"), (expected / "odometry.tum").read_text())
        last = np.loadtxt(expected / "velocity.csv", delimiter=",", skiprows=1)[-1]
        self.assertAlmostEqual(session.heard["/fogline/twist"][-1].twist.twist.linear.x, last[1], places=4)

    def test_the_learned_registration_methods_do_too(self):
        for method, town in [("dnoi", "town"), ("hero", "town-spinning")]:
            bag, config = simulated(town, "max_duration=3"), new_folder() / "learned.yaml"
            config.write_text(yaml.safe_dump({"/**": {"ros__parameters": {"registration.method": method}}}))
            with Session() as session:
                session.listen("/fogline/odometry", Odometry)
                session.start(nodes("replay.launch.xml", bag=json.dumps(str(bag)), rate="0.5", config=str(config)))
                session.play_to_end()
            expected = results(bag, f"--config={config}") / "odometry.tum"
            self.assert_same_lines(poses(session, "/fogline/odometry"), expected.read_text())

    def test_large_polar_scans_between_gyro_samples_do_too(self):
        with tempfile.TemporaryDirectory() as out:
            fogline("simulate", "tunnel", "--set", "length=100", "--out", out)
            heard = self.replay(Path(out, "bag"), rate=1.0)
        speeds = [heard[f"/fogline/{topic}"][-1].twist.twist.linear.x for topic in ("twist", "odometry_imu_rate")]
        self.assertTrue(speeds[0] > 15 and abs(speeds[0] - speeds[1]) < 0.5, speeds)

    def test_the_demo_script_gives_the_trajectory_of_the_command_line(self):
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([ROOT / "scripts/ros-demo", "--out", out, "--rate", "2"], check=True)
            for name in ("odometry.tum", "trajectory.tum"):
                self.assert_same_lines(Path(out, name).read_text(), command_line_poses(ROOT / "bags/street", name))

    def test_six_nodes_close_the_loops_of_the_command_line_and_answer_each_service(self):
        with tempfile.TemporaryDirectory() as scratch, Session() as session:
            drive, saved = simulated("demo"), Path(scratch, "saved map")
            session.listen("/tf", TFMessage)
            session.listen("/fogline/pose", PoseWithCovarianceStamped)
            views = {"path": nav.Path, "map": OccupancyGrid, "loop_markers": MarkerArray}
            for name, message_type in views.items():
                session.listen(f"/fogline/{name}", message_type, keeps_all=False)
            session.start(nodes("replay.launch.xml", bag=json.dumps(str(drive)), rate="4"))
            session.play_to_end()

            def latest(name):
                return session.heard[f"/fogline/{name}"][-1]

            def call(name, service_type=Trigger, succeeds=True, **fields):
                response = session.call(f"/fogline/{name}", service_type, **fields)
                self.assertEqual(response.success, succeeds, response.message)
                return response.message

            path = "".join(tum_line(own.header, own.pose) for own in latest("path").poses)
            self.assert_same_lines(path, (results(drive) / "trajectory.tum").read_text())
            loops = json.loads((results(drive) / "summary.json").read_text())["loops"]
            self.assertEqual(len(latest("loop_markers").markers[0].points), loops)
            self.assertEqual(set(latest("map").data), {-1, 0, 100})
            shifts = [own.transform.translation.x for own in transforms(session.heard, "map")]
            self.assertTrue(loops > 5 and shifts[0] == 0 != shifts[-1])
            ends = (latest("pose").pose.pose, latest("path").poses[-1].pose)
            self.assertAlmostEqual(*(end.position.x for end in ends), delta=0.3)

            self.assertIn(f"{loops} loops closed", call("optimize"))
            call("save_map", SaveMap, path=str(saved))
            self.assert_same_map(saved, results(drive) / "map")
            self.assertIn("holds other things", call("save_map", SaveMap, False, path=scratch))
            self.assertIn("no Fogline map", call("load_map", LoadMap, False, path=str(drive)))
            grid = latest("map").data
            call("reset")
            self.assertTrue(session.spin_until(lambda: 100 not in latest("map").data, 10))
            self.assertIn("no keyframe", call("save_map", SaveMap, False, path=str(saved)))
            call("load_map", LoadMap, path=str(saved))
            self.assertTrue(session.spin_until(lambda: latest("map").data == grid, 10))

            # Played again to nodes that have forgotten it, the drive is found in the loaded map.
            for stage in STAGES[:4]:
                call(f"{stage}/reset")
            session.heard["/fogline/pose"].clear()
            session.start([player(drive, 4)])
            self.assertTrue(session.spin_until(lambda: len(session.heard["/fogline/pose"]) > 50, 60))
            found = np.loadtxt([tum_line(latest("pose").header, latest("pose").pose.pose)])
            mapped = np.loadtxt(results(drive) / "trajectory.tum")
            self.assertLess(np.linalg.norm(mapped[:, :4] - found[:4], axis=1).min(), 0.3)
            for stage in STAGES[4:]:
                call(f"{stage}/reset")
            self.assertEqual(set(session.stop().values()), {0})

    def test_the_demo_launch_file_publishes_all_that_rviz_shows(self):
        *own, rviz = sorted(nodes("demo.launch.xml", namespace="car"), key=lambda node: node.package)
        self.assertEqual((rviz.executable, rviz.arguments[0], rviz.arguments[6]), ("rviz2", "-d", "__ns:=/car"))
        layout = yaml.safe_load(Path(rviz.arguments[1]).read_text())["Visualization Manager"]
        types = {"PointCloud2": PointCloud2, "Odometry": Odometry, "Map": OccupancyGrid, "Path": nav.Path}
        types |= {"PoseWithCovariance": PoseWithCovarianceStamped, "MarkerArray": MarkerArray}
        displays = [display for display in layout["Displays"] if "Topic" in display]
        shown = {f"/car/{display['Topic']['Value']}": types[display["Class"].split("/")[1]] for display in displays}
        self.assertEqual(len(shown), 10)
        with Session() as session:
            for topic, message_type in shown.items():
                session.listen(topic, message_type)
            session.start(own)
            for topic, message_type in shown.items():
                (publisher,) = session.client.get_publishers_info_by_topic(topic)
                self.assertTrue(publisher.topic_type.endswith(message_type.__name__))
            # Only a spinning radar has a local map.
            del shown["/car/local_map"]
            self.assertTrue(session.spin_until(lambda: all(session.heard[topic] for topic in shown), 60))
            self.assertEqual(set(session.stop().values()), {0})
        frames = {session.heard[topic][0].header.frame_id for topic in shown if shown[topic] is not MarkerArray}
        fixed, target = layout["Global Options"]["Fixed Frame"], layout["Views"]["Current"]["Target Frame"]
        self.assertEqual(frames, {fixed, "odom", target})

    def test_a_live_best_effort_radar_is_found_beside_a_lidar(self):
        posts = np.random.default_rng(1).uniform([30, -40], [90, 40], (80, 2))
        with Session() as session:
            session.listen("/fogline/odometry", Odometry)
            session.start(nodes("odometry.launch.xml"))
            radar = session.client.create_publisher(RadarScan, "/front/scan", qos_profile_sensor_data)
            lidar = session.client.create_publisher(PointCloud2, "/lidar", 5)
            self.assertTrue(session.spin_until(lambda: radar.get_subscription_count() > 0, 30))
            fields = [PointField(name=name, offset=4 * k, datatype=7, count=1) for k, name in enumerate("xyz")]
            for tick in range(60):
                scan = RadarScan()
                scan.header.frame_id = "front"
                scan.header.stamp.sec, scan.header.stamp.nanosec = 100 + tick // 10, tick % 10 * 10**8
                for x, y in posts - [0.4 * tick, 0]:
                    distance = float(np.hypot(x, y))
                    azimuth, rate = float(np.arctan2(y, x)), float(-4.0 * x / distance)
                    scan.returns.append(RadarReturn(range=distance, azimuth=azimuth, doppler_velocity=rate))
                radar.publish(scan)
                lidar.publish(PointCloud2(height=1, width=1, fields=fields, point_step=12, data=bytes(12)))
                session.spin_until(lambda: False, 0.05)
            session.spin_until_quiet()
        last = session.heard["/fogline/odometry"][-1]
        self.assertEqual(last.child_frame_id, "front")
        self.assertAlmostEqual(last.twist.twist.linear.x, 4.0, delta=0.02)
        self.assertGreater(last.pose.pose.position.x, 15.0)

    def test_a_wrong_key_or_bag_ends_the_node_with_the_cause(self):
        started = {node.executable: node for node in nodes("replay.launch.xml", bag="/no/such/bag")}
        for command, expected in [
            ([*started["registration"].command(), "-p", "vgc.ransak:=false"], "nearest known key is 'vgc.ransac'"),
            (started["play"].command(), "cannot open /no/such/bag"),
        ]:
            outcome = subprocess.run(command, capture_output=True, text=True, timeout=30, check=False)
            self.assertEqual(outcome.returncode, 1)
            self.assertIn(expected, outcome.stderr)

    def test_the_nodes_accept_every_shipped_parameter_file(self):
        for file in sorted((ROOT / "config").glob("*.yaml")):
            with self.subTest(file.name), Session() as session:
                session.start(nodes("odometry.launch.xml", config=str(file))[:1])
                self.assertTrue(session.spin_until(lambda: session.client.count_publishers("/fogline/scans") > 0, 30))
                self.assertTrue(session.spin_until(lambda: session.client.count_subscribers("/tf") > 0, 30))
                self.assertEqual(session.stop(), {"preprocess": 0})
