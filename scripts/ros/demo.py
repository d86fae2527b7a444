"""The body of scripts/ros-demo, once ROS is set up."""

import json
import sys

import demo_arguments
import launch_xml
from nav_msgs.msg import Odometry, Path
from session import Session, tum_line

ODOMETRY, PATH = "/fogline/odometry", "/fogline/path"


def main() -> None:
    arguments = demo_arguments.parse()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # Quoted, because ROS reads a parameter's value as YAML.
    given = {"bag": json.dumps(str(arguments.recording.absolute()), ensure_ascii=False), "rate": str(arguments.rate)}
    if arguments.config:
        given["config"] = str(arguments.config.absolute())

    failure = None
    with Session() as session:
        session.listen(ODOMETRY, Odometry)
        session.listen(PATH, Path, keeps_all=False)
        session.start(launch_xml.read(launch_xml.installed("replay.launch.xml"), given))
        try:
            session.play_to_end()
        except (RuntimeError, KeyboardInterrupt) as error:
            failure = str(error) or "interrupted"
        odometry = [tum_line(own.header, own.pose.pose) for own in session.heard[ODOMETRY]]
        trajectory = [tum_line(own.header, own.pose) for path in session.heard[PATH][-1:] for own in path.poses]

    for name, topic, lines in [("odometry.tum", ODOMETRY, odometry), ("trajectory.tum", PATH, trajectory)]:
        if lines:
            (arguments.out / name).write_text("".join(lines))
            print(f"Heard {len(lines)} poses on {topic}; wrote {arguments.out / name}")
    if failure or not odometry or not trajectory:
        sys.exit(f"error: {failure or 'the nodes published no trajectory'}; see their messages above")


if __name__ == "__main__":
    main()
