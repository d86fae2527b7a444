# Navtech CTS350-X, as in RADIATE.
# The data set's own folders need no parameter file; this is for its scans as sensor_msgs/Image.
/**:
  ros__parameters:
    spinning:
      range_resolution: 0.173611
      doppler_beta: 0.0
