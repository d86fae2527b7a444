# A TI single-chip radar on a hand-held rig, a drone or a small robot: short range and coarse angles.
/**:
  ros__parameters:
    radar:
      max_range: 25.0
      range_noise: 0.06
      azimuth_noise_deg: 2.0
      elevation_noise_deg: 3.0
      doppler_noise: 0.05
      azimuth_cell_deg: 20.0
      elevation_cell_deg: 20.0
    vehicle:
      motion: free
    imu:
      # A consumer IMU's turn-on bias, rad/s.
      gyro_bias: 0.01
