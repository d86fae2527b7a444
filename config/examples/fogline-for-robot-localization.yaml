# Fogline's parameters when the filters of robot_localization.yaml own TF. Add your radar's keys.
/**:
  ros__parameters:
    frames:
      # The filters' base_link_frame.
      base: base_link
      publish_odom_tf: false
      # Fogline's map -> odom is relative to Fogline's own odom frame. Joined to another node's odom -> base_link it
      # would put the vehicle in the wrong place, so keep it off even if you run no map filter.
      publish_map_tf: false
