# The hand-held TI IWR6843AOP and ADIS16448 of C. Doer's RIO demo bag, with its published calibration.
/**:
  ros__parameters:
    radar:
      # The driver leaves the clouds' stamps at zero.
      trigger_topic: /sensor_platform/radar_right/trigger
      # From the trigger to the middle of the 18.5 ms scan.
      time_offset: 0.009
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
      gyro_bias: 0.01
    mounts:
      radar: {parent: base_link, xyz: [0.03, 0.03, -0.06], rpy_deg: [-179.61, 9.095, -45.651]}
