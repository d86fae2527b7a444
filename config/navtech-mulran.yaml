# Navtech CIR204-H, as MulRan's player publishes it.
# The data set's own folders need no parameter file; this is for its scans as sensor_msgs/Image.
/**:
  ros__parameters:
    spinning:
      range_resolution: 0.05952
      stamp_at: 1.0
      doppler_beta: 0.0428
