"""The back end in a second network namespace, at the end of a link that is cut."""

import dataclasses
import os
import subprocess
import sys
import time
import unittest

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from session import Session
from support import Case, nodes, player, poses, results, simulated

POSE, ODOMETRY = "/fogline/pose", "/fogline/odometry"


def ip(command, prefix=()):
    subprocess.run([*prefix, "ip", *command.split()], check=True)


def drive_with_a_cut(there):
    # Without shared memory, which would pass the link by.
    prefix, drive, case = (*there, "env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"), simulated("demo"), Case()
    with Session() as session:
        session.listen(ODOMETRY, Odometry)
        session.listen(POSE, PoseWithCovarianceStamped)
        back_end = [dataclasses.replace(own, prefix=prefix) for own in nodes("back_end.launch.xml")]
        session.start([*nodes("odometry.launch.xml"), *back_end, player(drive, 1.5)])
        case.assertTrue(session.spin_until(lambda: len(session.heard[POSE]) > 100, 60))
        ip("link set office down", there)
        cut = time.monotonic()
        session.spin_until(lambda: False, 30)
        ip("link set office up", there)
        session.play_to_end()
        case.assertFalse([when for when in session.heard_at[POSE] if cut + 1 < when < cut + 30])
        case.assertLess(np.diff(session.heard_at[ODOMETRY]).max(), 1.0)
        case.assert_same_lines(poses(session, ODOMETRY), (results(drive) / "odometry.tum").read_text())
        case.assert_same_map(case.save(session), results(drive) / "map")


class TwoComputers(Case):
    @unittest.skipUnless(os.environ.get("FOGLINE_OWN_NETWORK"), "needs the right to make network namespaces")
    def test_a_link_that_is_cut_for_thirty_seconds_loses_nothing(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(["unshare", "-n", "sh", "-c", "echo; read _"], **pipes) as office:
            office.stdout.readline()
            there = ("nsenter", f"--net=/proc/{office.pid}/ns/net")
            ip(f"link add vehicle type veth peer name office netns {office.pid}")
            for name, host, prefix in [("vehicle", 1, ()), ("office", 2, there)]:
                for command in (f"address add 192.0.2.{host}/24 dev {name}", f"link set {name} up", "link set lo up"):
                    ip(command, prefix)
            # In a new process, as Fast DDS lists the network interfaces only once.
            settings = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": ""}
            outcome = subprocess.run([sys.executable, __file__, *there], env=os.environ | settings, check=False)
            ip("link delete vehicle")
        self.assertEqual(outcome.returncode, 0)


if __name__ == "__main__":
    drive_with_a_cut(sys.argv[1:])
