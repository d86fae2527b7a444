# Several 2D radars around a car, with their mounts given here and not by TF.
# base_link is at the centre of the rear axle. Replace the frame names and mounts with your own.
/**:
  ros__parameters:
    frames:
      base: base_link
    vehicle:
      motion: wheeled
    mounts:
      radar_1: {xyz: [3.6, 0.7, 0.5], rpy_deg: [0.0, 0.0, 30.0]}
      radar_2: {xyz: [3.6, -0.7, 0.5], rpy_deg: [0.0, 0.0, -30.0]}
      radar_3: {xyz: [-0.8, 0.7, 0.5], rpy_deg: [0.0, 0.0, 140.0]}
      radar_4: {xyz: [-0.8, -0.7, 0.5], rpy_deg: [0.0, 0.0, -140.0]}
