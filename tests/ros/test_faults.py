"""Faults in running nodes. Each must give no crash, no jump in `odom`, the right diagnostic and recovery within 2 s."""

import itertools
import signal
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from fogline_msgs.msg import State
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from session import Session
from support import STAGES, Case, nodes, seconds, simulated, statuses, value
from vehicle import Vehicle, messages_of

RECOVERY_S = 2.0
# Fast DDS takes up to this long to connect a new process. Recovery is counted from then.
DISCOVERY_S = 3.0
TOP_SPEED = 13.0


def during(from_s, to_s, topic, fault):
    """`fault` gives the messages that take the place of one."""
    return lambda own: fault(own) if from_s <= own.sent_s < to_s and own.topic.startswith(topic) else [own]


def lost(_):
    return []


def planar(odometry):
    pose = odometry.pose.pose
    return complex(pose.position.x, pose.position.y), 2 * np.arctan2(pose.orientation.z, pose.orientation.w)


class Faults(Case):
    def setUp(self):
        self.session = self.enterContext(Session())
        self.session.listen("/fogline/odometry", Odometry)
        self.session.listen("/fogline/state", State)
        self.session.listen("/fogline/pose", PoseWithCovarianceStamped)
        self.session.listen("/diagnostics", DiagnosticArray)
        self.nodes = {node.executable: node for node in nodes("slam.launch.xml")}

    def enterContext(self, manager):  # Python 3.10 lacks it.
        self.addCleanup(manager.__exit__)
        return manager.__enter__()

    def drive(self, *faults, scenario="town", stages=STAGES):
        self.recording = simulated(scenario, "length=700 block_size=60 stops=false max_duration=52")
        messages = self.clean = messages_of(self.recording)
        for fault in faults:
            messages = [own for message in messages for own in fault(message)]
        self.session.start([self.nodes[stage] for stage in stages])
        self.vehicle = self.enterContext(Vehicle(self.session, messages, waits=stages == STAGES))
        return self.vehicle

    def assert_recovers(self, fault_end_s, *, shift_s=0, ignoring=()):
        """Soon after the fault, each scan gives a pose again, at the true speed, and every node is well."""
        from_s, to_s = fault_end_s + RECOVERY_S, fault_end_s + RECOVERY_S + 1.5
        self.vehicle.drive_until(to_s + 0.7)
        scans = [own for own in self.clean if "radar" in own.topic and own.topic not in ignoring]
        stamps = [own.stamp_s() for own in scans if from_s <= own.sent_s < to_s]
        states = {round(seconds(own.odometry.header) - shift_s, 3): own for own in self.session.heard["/fogline/state"]}
        self.assertEqual([stamp for stamp in stamps if round(stamp, 3) not in states], [])
        placed = {round(seconds(own.header) - shift_s, 3) for own in self.session.heard["/fogline/pose"]}
        self.assertIn(round(stamps[-1], 3), placed)
        truth = np.loadtxt(self.recording / "truth_velocity.csv", delimiter=",", skiprows=1)
        for stamp in stamps:
            speed = states[round(stamp, 3)].odometry.twist.twist.linear.x
            self.assertAlmostEqual(speed, np.interp(stamp, truth[:, 0], truth[:, 1]), delta=0.2)
        for stage in STAGES[bool(ignoring) :]:
            last = statuses(self.session, stage)[-1][1]
            self.assertEqual(last.level, DiagnosticStatus.OK, f"{stage}: {last.message}")
        self.assert_smooth()

    def assert_smooth(self):
        heard = self.session.heard["/fogline/odometry"]
        for before, after in itertools.pairwise(heard):
            dt = seconds(after.header) - seconds(before.header)
            dt = dt if 0 <= dt < 10 else 0.1
            (place, heading), (next_place, next_heading) = planar(before), planar(after)
            self.assertLess(abs(next_place - place), 0.1 + (TOP_SPEED + 2.0) * dt)
            self.assertLess(abs(np.angle(np.exp(1j * (next_heading - heading)))), 0.02 + dt)
            self.assertTrue(np.isfinite([*after.pose.covariance, *after.twist.covariance]).all())

    def odometry_between(self, from_s, to_s):
        timed = zip(self.session.heard_at["/fogline/odometry"], self.session.heard["/fogline/odometry"], strict=True)
        return [own for when, own in timed if from_s <= when - self.vehicle.started < to_s]

    def test_one_radar_of_four_dies_and_another_is_blocked(self):
        def empty(cloud):
            cloud.width, cloud.row_step, cloud.data = 0, 0, b""

        blocked = during(4, 6, "/radar_2", lambda own: [own.edited(empty)])
        self.drive(during(2, 99, "/radar_1", lost), blocked, scenario="town-2d")
        self.assert_recovers(6, ignoring=["/radar_1/points"])
        self.assertGreater(len(self.odometry_between(4, 6)), 30)
        self.assert_says(self.session, "preprocess", "no data on /radar_1/points for")
        self.assert_says(self.session, "preprocess", "the radar on /radar_2/points sees nothing")

    def test_without_any_radar_for_five_seconds_the_imu_carries_odometry_with_a_growing_covariance(self):
        self.drive(during(4, 9, "/radar", lost))
        self.assert_recovers(9)
        variances = [own.pose.covariance[0] + own.pose.covariance[7] for own in self.odometry_between(5.5, 8.9)]
        self.assertTrue(len(variances) > 40 and all(np.diff(variances) > 0), variances)
        self.assert_says(self.session, "preprocess", "no data on /radar/points for 3 s")
        self.assert_says(self.session, "registration", "from the IMU alone")
        self.assertGreater(max(own.pose.covariance[0] for own in self.session.heard["/fogline/pose"]), 0.2)

    def test_after_a_longer_silence_odometry_goes_on_from_where_the_imu_left_it(self):
        self.drive(during(4, 15, "/radar", lost))
        self.assert_recovers(15)
        published, estimated = self.session.heard["/fogline/odometry"][-5], self.session.heard["/fogline/state"]
        (same,) = (own.odometry for own in estimated if own.odometry.header == published.header)
        self.assertLess(abs(planar(published)[0] - planar(same)[0]), 0.1)

    def test_the_imu_stops_and_comes_back_and_then_saturates(self):
        def saturate(sample):
            sample.angular_velocity.z = 34.9

        self.drive(during(3, 7, "/imu", lost), during(12, 13, "/imu", lambda own: [own.edited(saturate)]))
        self.assert_recovers(7)
        self.assertGreater(len(self.odometry_between(5, 7)), 15)
        self.assert_says(self.session, "imu_preintegration", "no data on /imu for")
        self.assert_recovers(13)
        self.assert_says(self.session, "imu_preintegration", "saturated")
        self.assertEqual(value(self.session, "imu_preintegration", "imu_in_use"), "true")

    def test_messages_that_come_late_twice_or_out_of_order_are_counted(self):
        random = np.random.default_rng(1)

        def scatter(own):
            return [own._replace(sent_s=own.sent_s + random.uniform(0, 0.3)) for _ in range(random.integers(1, 3))]

        self.drive(during(2, 6, "/", scatter))
        self.assert_recovers(6.3)
        stamps = [seconds(own.header) for own in self.session.heard["/fogline/odometry"]]
        self.assertEqual(stamps, sorted(set(stamps)))
        self.assert_says(self.session, "imu_preintegration", "stamp repeated or went back")
        for stage in STAGES[:2]:
            self.assertGreater(int(value(self.session, stage, "dropped")), 10)

    def test_time_jumps_back_and_then_forward(self):
        back, on = (lambda own, by_s=by_s: [own.restamped(by_s)] for by_s in (-100, 3700))
        self.drive(during(3, 99, "/", back), during(8, 99, "/", on))
        self.assert_recovers(3, shift_s=-100)
        self.assert_recovers(8, shift_s=3600)
        self.assert_says(self.session, "preprocess", "2 times the radars' clock jumped")

    def test_each_node_is_killed_and_respawns(self):
        self.drive()
        for turn, stage in enumerate(STAGES):
            self.assertTrue(self.nodes[stage].respawns)
            killed_s = 3 + 7.5 * turn
            self.vehicle.drive_until(killed_s)
            self.session.kill(stage)
            self.vehicle.drive_until(killed_s + 0.2)
            self.session.start([self.nodes[stage]])
            with self.subTest(stage):
                self.assert_recovers(killed_s + 0.2 + DISCOVERY_S)
        self.assertEqual(self.session.stop(), dict.fromkeys(STAGES, 0))

    def test_nodes_start_in_any_order_on_a_moving_vehicle_and_say_what_they_wait_for(self):
        self.drive(stages=[])
        for turn, stage in enumerate(["pose_graph", "doppler_velocity", "registration", "loop_closure"]):
            self.vehicle.drive_until(0.5 * turn)
            self.session.start([self.nodes[stage]])
        self.assert_says(self.session, "doppler_velocity", "no data on /fogline/scans", 10)
        self.assert_says(self.session, "registration", "no data on /fogline/imu_intervals", 10)
        self.session.start([self.nodes["preprocess"]])
        self.assertTrue(self.session.spin_until(lambda: len(self.session.heard["/fogline/odometry"]) > 10, 15))
        self.session.start([self.nodes["imu_preintegration"]])
        self.assert_recovers(time.monotonic() - self.vehicle.started + DISCOVERY_S)

    def test_a_stage_that_has_been_held_up_goes_on_with_fresh_scans(self):
        self.drive().drive_until(3)
        self.session.processes["registration"].send_signal(signal.SIGSTOP)
        self.vehicle.drive_until(7)
        self.session.processes["registration"].send_signal(signal.SIGCONT)
        self.assert_recovers(7)

    def test_a_slow_consumer_gets_fresh_odometry_and_holds_nothing_up(self):
        with Session() as slow:
            slow.listen("/fogline/odometry", Odometry, keeps_all=False)
            self.drive()
            self.assert_recovers(1)
            self.assertTrue(slow.spin_until(lambda: slow.count > 0, 5))
            ours, theirs = (own.heard["/fogline/odometry"][-1] for own in (self.session, slow))
            self.assertLess(seconds(ours.header) - seconds(theirs.header), 0.3)
