# A pose of the odometry, with a local map of the fixed world around it.
std_msgs/Header header              # the odom frame
Serial serial
int64 drive                         # one unbroken run of odometry: about its first stamp, in ns
uint32 index                        # counts that drive's keyframes
bool is_provisional                 # the input paused; the next keyframe with this index takes its place

geometry_msgs/Pose odom_from_base
float64[36] step_covariance         # against the keyframe before: position, then rotation, in the base frame
float64 distance                    # m, since the drive began
float64 gyro_time                   # s for which a gyro has turned the pose since the keyframe before
bool planar                         # only x, y and heading are measured
float64[] tilt_variance             # rad^2; one where gravity gives roll and pitch, else none
geometry_msgs/Quaternion level_from_base

float64 cell_size                   # m
float64 reach                       # m
bool is_of_intensities              # from a spinning radar
int16[] positions                   # x, y and z of each cell in the base frame, cm; strongest first
uint8[] weights
