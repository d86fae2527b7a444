"""Reads the part of ROS 2's XML launch format that Fogline uses, for machines without `ros2 launch`.

Anything else in a launch file is an error, so that a test cannot pass on a file that it only half understood.
"""

import json
import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

ATTRIBUTES = {
    "launch": set(),
    "arg": {"name", "default", "value", "description"},
    "include": {"file"},
    "node": {"pkg", "exec", "name", "namespace", "output", "args", "if", "respawn", "respawn_delay"},
    "param": {"from", "name", "value", "type"},
}


@dataclass
class Node:
    package: str
    executable: str
    arguments: list[str]
    respawns: bool = False
    # As a launch file's `launch-prefix`.
    prefix: tuple[str, ...] = ()

    def command(self) -> list[str]:
        program = prefix_of(self.package) / "lib" / self.package / self.executable
        return [*self.prefix, str(program), *self.arguments]


def prefix_of(package: str) -> Path:
    for prefix in map(Path, os.environ["AMENT_PREFIX_PATH"].split(":")):
        if (prefix / "share" / package).is_dir():
            return prefix
    raise LookupError(f"the ROS package {package} is not installed")


def installed(name: str) -> Path:
    return prefix_of("fogline") / "share/fogline/launch" / name


def read(path: Path, given: dict[str, str]) -> list[Node]:
    """The nodes that `ros2 launch` would start, with the arguments that it would give them."""
    root = ElementTree.parse(path).getroot()
    for element in root.iter():
        if element.tag not in ATTRIBUTES or not set(element.attrib) <= ATTRIBUTES[element.tag]:
            raise ValueError(f"{path}: <{element.tag}> with {sorted(element.attrib)} is not understood")
    if unknown := set(given) - {argument.attrib["name"] for argument in root.findall("arg")}:
        raise ValueError(f"{path} has no argument {sorted(unknown)}")
    variables = dict(given)

    def text(element: ElementTree.Element, attribute: str, default: str | None = None) -> str:
        def substitute(match: re.Match[str]) -> str:
            if match[1] == "find-pkg-share":
                return str(prefix_of(match[2]) / "share" / match[2])
            return {"var": variables}[match[1]][match[2]]

        value = element.get(attribute, default)
        if value is None:
            raise ValueError(f"{path}: <{element.tag} name='{element.get('name')}'> needs a {attribute}")
        return re.sub(r"\$\((\S+) ([^)]*)\)", substitute, value)

    nodes = []
    for element in root:
        if element.tag == "arg" and element.attrib["name"] not in variables:
            variables[element.attrib["name"]] = text(element, "default")
        elif element.tag == "include":
            nodes += read(Path(text(element, "file")), {text(own, "name"): text(own, "value") for own in element})
        elif element.tag == "node" and text(element, "if", "true") == "true":
            arguments = [*shlex.split(text(element, "args", "")), "--ros-args"]
            arguments += ["-r", f"__node:={text(element, 'name')}"]
            arguments += ["-r", f"__ns:=/{text(element, 'namespace').lstrip('/')}"]
            for parameter in element:
                if "from" in parameter.attrib:
                    arguments += ["--params-file", text(parameter, "from")]
                else:
                    value = text(parameter, "value")
                    value = json.dumps(value, ensure_ascii=False) if parameter.get("type") == "str" else value
                    arguments += ["-p", f"{text(parameter, 'name')}:={value}"]
            respawns = text(element, "respawn", "false") == "true"
            nodes.append(Node(text(element, "pkg"), text(element, "exec"), arguments, respawns))
    return nodes
