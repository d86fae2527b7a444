# What the IMU measured from the previous scan, of any radar, to this one. Every scan gets one.
std_msgs/Header header              # the scan's stamp
uint64 sequence                     # the scan's
bool has_motion                     # false without an IMU; the rest is then unset
geometry_msgs/Pose base_from_imu

# Integrated with zero bias, in the IMU's frame at the start. Errors are ordered rotation, position, velocity.
float64 duration                    # s
geometry_msgs/Pose delta_pose
geometry_msgs/Vector3 delta_velocity
float64[81] covariance              # 9 x 9, by rows
float64[54] bias_jacobian           # 9 x 6, by rows; gyro, then accelerometer

geometry_msgs/Vector3 gyro          # the reading at the stamp, rad/s
geometry_msgs/Vector3 gyro_variance
bool has_accel                      # false for a gyro alone
geometry_msgs/Vector3[] track       # through a sweep, at even steps: the integral of the rates since its middle

State[] last_state                  # the latest pose, if there is one: a registration node that respawns goes on from it
