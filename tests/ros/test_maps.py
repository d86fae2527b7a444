"""Maps in running nodes: localisation and crashes."""

import json

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from fogline_msgs.srv import SaveMap
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy
from session import Session
from support import Case, fogline, new_folder, nodes, player, poses, results, simulated, transforms, value
from tf2_msgs.msg import TFMessage

POSE, ODOMETRY = "/fogline/pose", "/fogline/odometry"


def keyframe_positions(folder):
    return [json.loads(line)["map_from_base"][:3] for line in (folder / "keyframes.jsonl").read_text().splitlines()]


class Maps(Case):
    def localising(self, session):
        session.listen(POSE, PoseWithCovarianceStamped)
        session.listen("/tf", TFMessage)
        session.listen("/diagnostics", DiagnosticArray)
        session.start(
            nodes("localization.launch.xml", map=str(results(simulated("demo")) / "map"), use_sim_time="true")
        )

    def test_a_second_drive_is_found_in_the_saved_map_as_by_the_command_line(self):
        visit = simulated("demo", "visit=1 starts_after=20 max_duration=25")
        expected = np.loadtxt(results(visit, f"--map={results(simulated('demo')) / 'map'}") / "trajectory.tum")
        with Session() as session:
            self.localising(session)
            session.start([player(visit, 2)])
            session.play_to_end()
            session.listen("/fogline/map", OccupancyGrid, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.assertTrue(session.spin_until(lambda: session.heard["/fogline/map"], 10))
            self.assertEqual(value(session, "pose_graph", "localization"), "tracking")
            self.assertIn("does not change the map", session.call("/fogline/save_map", SaveMap, path="/").message)
        self.assert_says(session, "pose_graph", "searching the map")
        self.assertIn(100, session.heard["/fogline/map"][-1].data)
        heard = np.loadtxt(poses(session, POSE).splitlines())
        self.assertGreater(min(len(heard), len(transforms(session.heard, "map"))), len(expected) - 15)
        for axis in (1, 2):
            np.testing.assert_allclose(heard[:, axis], np.interp(heard[:, 0], *expected[:, [0, axis]].T), atol=0.3)

    def test_an_initial_pose_is_taken_at_once_and_given_up_in_another_town(self):
        elsewhere = new_folder()
        fogline("simulate", "demo", "--seed=7", "--set=max_duration=40", "--out", elsewhere)
        with Session() as session:
            self.localising(session)
            session.listen(ODOMETRY, Odometry)
            guesses = session.client.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
            session.start([player(elsewhere, 3)])
            self.assertTrue(session.spin_until(lambda: len(session.heard[ODOMETRY]) > 40, 60))
            self.assertEqual(session.heard[POSE], [])
            guess = PoseWithCovarianceStamped()
            guess.header.frame_id, guess.pose.pose.position.x = "odom", -200.0
            guesses.publish(guess)
            self.assert_says(session, "pose_graph", "give it in 'map'", 5)
            guess.header.frame_id = "map"
            guesses.publish(guess)
            self.assertTrue(session.spin_until(lambda: session.heard[POSE], 5))
            self.assertAlmostEqual(session.heard[POSE][0].pose.pose.position.x, -200, delta=6)
            self.assert_says(session, "pose_graph", "lost:", 30)

    def test_a_back_end_that_is_killed_takes_up_its_journal_and_a_crash_loses_no_keyframe(self):
        drive, journal = simulated("demo"), new_folder() / "a journal"
        started = nodes("slam.launch.xml", "-p", f"map.journal:={journal}", use_sim_time="true")
        with Session() as session:
            session.listen(ODOMETRY, Odometry)
            session.start([*started, player(drive, 4)])
            for node, after_scans in zip(started[:2], (300, 500), strict=True):
                self.assertTrue(session.spin_until(lambda n=after_scans: len(session.heard[ODOMETRY]) > n, 60))
                session.kill(node.executable)
                session.start([node])
            session.play_to_end()
            saved = self.save(session)
            session.kill("pose_graph")
        recovered, expected = new_folder() / "map", results(drive) / "map"
        fogline("recover", journal, "--out", recovered)
        for own in (saved, recovered):
            np.testing.assert_allclose(keyframe_positions(own), keyframe_positions(expected), atol=0.05)
