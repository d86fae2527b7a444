# Two ekf_nodes on Fogline and wheel odometry, for ROS 2 Jazzy. Checked against robot_localization's source, and not run.
# Start Fogline with fogline-for-robot-localization.yaml. See docs/integration.md.
#
# The rows of each _config are: x y z, roll pitch yaw, vx vy vz, the three rates, the three accelerations.
# A twist component that Fogline cannot observe is 0 with a variance of 1e6. If that holds for vx, vy or the yaw rate
# on your vehicle, set it to false in both filters.

# Publishes odom -> base_link. It takes velocities only, so that it never jumps.
ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    publish_tf: true
    # Fogline's results come after newer wheel messages, by up to 0.5 s: rewind, and fuse them at their stamps.
    smooth_lagged_data: true
    history_length: 1.0

    # The wheel driver's own odom -> base_link must be off. Its vy of 0 says that the vehicle does not slide.
    odom0: /wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    # The pose in this message is in Fogline's own odom frame, which is not this filter's.
    odom1: /fogline/odometry
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

# Publishes map -> odom, from the same velocities and Fogline's pose in the map.
ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    publish_tf: true
    # Dates map -> odom ahead, so that a look-up at ekf_odom's latest stamp need not wait.
    transform_time_offset: 0.1
    smooth_lagged_data: true
    history_length: 1.0

    odom0: /wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    odom1: /fogline/odometry
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]

    # Set no pose0_rejection_threshold: the pose rightly jumps when a loop closes or Fogline finds its place.
    pose0: /fogline/pose
    pose0_config: [true,  true,  false,
                   false, false, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false
