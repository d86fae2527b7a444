# shellcheck shell=bash
# Source this, after common.sh, for a shell in which both of Fogline's ROS packages are built and found.
# What it builds goes to target/ros. With FOGLINE_LEARNED=ON, the nodes have the learned methods.
# shellcheck disable=SC1091,SC2154 # files made at run time, and common.sh's variables

source "$root/scripts/ros/system.sh"

colcon_build() {
  colcon --log-base "$ros_build/log" build --merge-install --build-base "$ros_build/build" \
    --install-base "$ros_install" --event-handlers desktop_notification- --paths "$@" >&2
}

message_packages=("$root/msgs" "${stand_ins[@]}")
# r2r generates its bindings again only when a path changes, so the folder is named after the messages.
ros_build=$target/ros/$ROS_DISTRO-$(find "${message_packages[@]}" \( -name '*.msg' -o -name '*.srv' \) -print0 | sort -z | xargs -0 cat | cksum | cut -d' ' -f1)
ros_install=$ros_build/install
mkdir -p "$ros_build"
touch "$target/COLCON_IGNORE"
if [[ ! -f $ros_build/messages-built ]]; then
  colcon_build "${message_packages[@]}" --cmake-args -DBUILD_TESTING=OFF
  touch "$ros_build/messages-built"
fi

ros_site=$(echo "$ros_install"/lib/python3*/site-packages):$(echo "$ros_install"/local/lib/python3*/dist-packages)
# Only once, as r2r is built again whenever these change.
if [[ $AMENT_PREFIX_PATH != "$ros_install":* ]]; then
  export AMENT_PREFIX_PATH=$ros_install:$AMENT_PREFIX_PATH CMAKE_PREFIX_PATH=$ros_install${CMAKE_PREFIX_PATH:+:$CMAKE_PREFIX_PATH}
  export LD_LIBRARY_PATH=$ros_install/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
  export PYTHONPATH=$root/scripts/ros:$ros_site${PYTHONPATH:+:$PYTHONPATH}
fi
IDL_PACKAGE_FILTER=$(paste -sd';' "$root/nodes/message-packages.txt")
export IDL_PACKAGE_FILTER
echo "Building the nodes; the first time takes a few minutes" >&2
colcon_build "$root/nodes" --cmake-args -DBUILD_TESTING=OFF -DCARGO_TARGET_DIR="$target" \
  -DFOGLINE_LEARNED="${FOGLINE_LEARNED:-OFF}" --no-warn-unused-cli
