# Continental ARS548 with ars548_ros. With nebula, name its detection_points topic instead.
/**:
  ros__parameters:
    radar:
      # The driver also publishes tracked objects, which must not be used.
      topics: [/PointCloudDetection]
      doppler_noise: 0.04
      azimuth_noise_deg: 0.3
    # Where TF has no transform to the radar:
    # mounts:
    #   ARS_548: {xyz: [3.6, 0.0, 0.6], rpy_deg: [0.0, 0.0, 0.0]}
