# Nav2 on Fogline's odometry, TF and map, for ROS 2 Jazzy. Checked against Nav2's source, and not run.
# This is not a whole file: merge it into your copy of nav2_bringup's nav2_params.yaml. See docs/integration.md.
# There is no amcl section, since Fogline publishes map -> odom. base_link stands for Fogline's frames.base.
#
# Fogline stamps its transforms at the scan's time, and a scan can be 0.5 s old while a radar drops out.
# Every transform_tolerance and time-out here leaves room for that.

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: /fogline/odometry
    transform_tolerance: 0.8

controller_server:
  ros__parameters:
    odom_topic: /fogline/odometry
    FollowPath:  # your controller's name
      transform_tolerance: 0.8

behavior_server:
  ros__parameters:
    # Humble has no local_frame, and wants global_frame: odom.
    local_frame: odom
    global_frame: map
    robot_base_frame: base_link
    transform_tolerance: 0.8

velocity_smoother:
  ros__parameters:
    odom_topic: /fogline/odometry  # read only with feedback: CLOSED_LOOP

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      transform_tolerance: 0.8
      rolling_window: true
      width: 20
      height: 20
      resolution: 0.1
      plugins: [obstacle_layer, inflation_layer]
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        # Nav2 measures heights in the costmap's frame, where Fogline's z follows hills and drifts. Tight limits would
        # in time hide every obstacle, so these pass all points, a 4D radar's road echoes and roofs among them.
        # Where z stays 0, as with robot_localization.yaml, narrow both pairs to the heights that the vehicle can hit.
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        observation_sources: radar
        radar:
          # Holds moving objects, which points_static does not, and also ghosts.
          topic: /fogline/points
          data_type: PointCloud2
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          marking: true
          clearing: true
          # The cloud is in the base frame, so ranges and clearing rays start there.
          obstacle_max_range: 10.0
          raytrace_max_range: 12.0
          # One scan is sparse, and comes from one radar only.
          observation_persistence: 0.8
          # Seconds, despite the name. Nav2 stops when no cloud has come for this long.
          expected_update_rate: 1.0

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      transform_tolerance: 0.8
      # In a saved map there is no map -> odom until Fogline has found its place. Humble waits without limit.
      initial_transform_timeout: 600.0
      track_unknown_space: true
      plugins: [static_layer, obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /fogline/map  # /map with the map_server below
        map_subscribe_transient_local: true
      obstacle_layer:  # as in the local costmap, with more reach
        plugin: nav2_costmap_2d::ObstacleLayer
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        observation_sources: radar
        radar:
          topic: /fogline/points
          data_type: PointCloud2
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          marking: true
          clearing: true
          obstacle_max_range: 20.0
          raytrace_max_range: 25.0
          observation_persistence: 0.8
          expected_update_rate: 1.0

# Jazzy's bringup starts this node, and it holds the vehicle still while its default source, a laser, is silent.
# Humble's bringup does not start it.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    source_timeout: 1.0
    # The correction needs odom -> base_link at the present time, and would make each command wait for the next scan.
    base_shift_correction: false
    observation_sources: [radar]
    radar:
      # Only the latest cloud counts, so with several radars it sees one at a time.
      type: pointcloud
      topic: /fogline/points
      # In the base frame. A 2D radar's points are at the height of its mount, which must lie between these.
      min_height: 0.15
      max_height: 2.0
    FootprintApproach:
      min_points: 2  # a radar gets few points from an obstacle

# The alternative to /fogline/map: a saved grid, perhaps edited. Fogline must localise in the same folder.
# map_server:
#   ros__parameters:
#     yaml_filename: /data/depot/map.yaml
#     topic_name: map
#     frame_id: map
