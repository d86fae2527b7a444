# Navtech RAS6, as in later Boreas and Boreas Road Trip.
# The data set's own folders need no parameter file; this is for its scans as sensor_msgs/Image.
/**:
  ros__parameters:
    spinning:
      range_resolution: 0.04381
      range_offset: -0.31
      doppler_beta: 0.049
