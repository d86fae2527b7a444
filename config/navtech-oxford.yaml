# Navtech CTS350-X, as in Oxford Radar RobotCar.
# The data set's own folders need no parameter file; this is for its scans as sensor_msgs/Image.
/**:
  ros__parameters:
    spinning:
      # The SDK says 0.0432, which gives distances 1.5 % short of the truth.
      range_resolution: 0.0438
      doppler_beta: 0.0428
