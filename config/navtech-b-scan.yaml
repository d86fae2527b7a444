# Navtech's own driver, where only its polar image is at hand. Its messages for each azimuth need no parameter file.
/**:
  ros__parameters:
    spinning:
      # The driver stamps the image at the end of the turn.
      stamp_at: 1.0
