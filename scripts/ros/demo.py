"""The body of scripts/ros-demo, once ROS is set up."""

import json
import sys

import demo_arguments
import launch_xml
from nav_msgs.msg import Odometry
from session import Session, tum_line

TOPIC = "/fogline/odometry"


def main() -> None:
    arguments = demo_arguments.parse()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # Quoted, because ROS reads a parameter's value as YAML.
    given = {"bag": json.dumps(str(arguments.recording.absolute()), ensure_ascii=False), "rate": str(arguments.rate)}
    if arguments.config:
        given["config"] = str(arguments.config.absolute())

    failure = None
    with Session() as session:
        session.listen(TOPIC, Odometry)
        session.start(launch_xml.read(launch_xml.installed("replay.launch.xml"), given))
        try:
            session.play_to_end()
        except (RuntimeError, KeyboardInterrupt) as error:
            failure = str(error) or "interrupted"
        lines = [tum_line(odometry) for odometry in session.heard[TOPIC]]

    if lines:
        # With no loop closure, the final trajectory is the odometry.
        for name in ("odometry.tum", "trajectory.tum"):
            (arguments.out / name).write_text("".join(lines))
        print(f"Heard {len(lines)} poses on {TOPIC}; wrote {arguments.out / 'odometry.tum'} and trajectory.tum")
    if failure or not lines:
        sys.exit(f"error: {failure or 'the nodes published no odometry'}; see their messages above")


if __name__ == "__main__":
    main()
