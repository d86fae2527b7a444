# A single-chip radar on the drone of EuRoC V1_02, with the drone's real IMU log.
base: room
trajectory: ../../../shared/data/euroc-v1-02/truth.csv
imu_log: ../../../shared/data/euroc-v1-02/imu.csv
radar:
  # The IMU's x axis points up and its z axis forward. The radar looks forward.
  mounts: [[0.0, 0.0, 0.05, 180.0, -90.0, 0.0]]
