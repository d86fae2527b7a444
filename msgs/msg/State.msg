# Registration's state, from which the IMU-rate odometry starts.
Serial serial
nav_msgs/Odometry odometry
float64[] imu_bias                  # gyro, then accelerometer; empty where no IMU was used
bool standing
bool planar                         # height is not measured and is held
