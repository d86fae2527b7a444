# Oculii Eagle. Its driver publishes the same radar twice; use the enhanced cloud alone.
/**:
  ros__parameters:
    radar:
      topics: [/radar_enhanced_pcl2]
      doppler_noise: 0.04
