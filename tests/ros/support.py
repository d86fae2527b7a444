"""What the tests of the nodes share. scripts/test runs them in a shell that scripts/ros/setup.sh has prepared."""

import dataclasses
import functools
import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import launch_xml
from fogline_msgs.srv import SaveMap
from session import tum_line

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared/data"
STAGES = ["preprocess", "imu_preintegration", "doppler_velocity", "registration", "loop_closure", "pose_graph"]
SCRATCH = tempfile.TemporaryDirectory()
needs_data = unittest.skipUnless(DATA.is_dir(), "needs ../shared/data")


def nodes(launch_file, *ros_arguments, **given):
    read = launch_xml.read(launch_xml.installed(launch_file), given)
    return [dataclasses.replace(node, arguments=[*node.arguments, *ros_arguments]) for node in read]


def player(bag, rate, *ros_arguments):
    return nodes("replay.launch.xml", *ros_arguments, bag=json.dumps(str(bag)), rate=str(rate))[-1]


def fogline(*arguments):
    return subprocess.run([os.environ["FOGLINE"], *arguments], check=True, capture_output=True, text=True).stdout


def new_folder():
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


@functools.cache
def simulated(scenario, changes=""):
    folder = new_folder()
    fogline("simulate", scenario, "--out", folder, *(f"--set={change}" for change in changes.split()))
    return folder


@functools.cache
def results(recording, *flags):
    """Of the command line."""
    folder = new_folder()
    fogline("run", recording, "--out", folder, *flags)
    return folder


def transforms(heard, parent):
    return [own for tf in heard["/tf"] for own in tf.transforms if own.header.frame_id == parent]


def poses(session, topic):
    return "".join(tum_line(own.header, own.pose.pose) for own in session.heard[topic])


def seconds(header):
    return header.stamp.sec + 1e-9 * header.stamp.nanosec


def statuses(session, node, namespace="/fogline"):
    """Each of a node's diagnostics, with the time at which it was heard."""
    timed = zip(session.heard_at["/diagnostics"], session.heard["/diagnostics"], strict=True)
    return [(when, own) for when, array in timed for own in array.status if own.name == f"{namespace}/{node}"]


def value(session, node, key):
    return next((own.value for _, last in statuses(session, node)[-1:] for own in last.values if own.key == key), None)


class Case(unittest.TestCase):
    def assert_same_lines(self, heard, expected):
        heard, expected = heard.splitlines(), expected.splitlines()
        self.assertEqual(len(heard), len(expected))
        self.assertIsNone(next((pair for pair in zip(heard, expected, strict=True) if pair[0] != pair[1]), None))

    def save(self, session):
        folder = new_folder() / "map"
        response = session.call("/fogline/save_map", SaveMap, path=str(folder))
        self.assertTrue(response.success, response.message)
        return folder

    def assert_same_map(self, saved, expected):
        for file in expected.iterdir():
            self.assertTrue(file.read_bytes() == (saved / file.name).read_bytes(), file.name)

    def assert_says(self, session, node, words, timeout_s=0.0):
        def said():
            return dict.fromkeys(own.message for _, own in statuses(session, node))

        session.spin_until(lambda: any(words in message for message in said()), timeout_s)
        self.assertIn(words, "\n".join(said()))
