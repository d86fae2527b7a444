# Navtech CIR304-H, as in Boreas before September 2021.
# The data set's own folders need no parameter file; this is for its scans as sensor_msgs/Image.
/**:
  ros__parameters:
    spinning:
      range_resolution: 0.0596
      range_offset: -0.31
      doppler_beta: 0.0428
