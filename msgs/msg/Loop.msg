# Two keyframes that seem to show the same place. The pose graph decides whether they do.
int64 from_drive                    # the earlier keyframe
uint32 from_index
int64 to_drive
uint32 to_index
geometry_msgs/PoseWithCovariance from_from_to    # the covariance is in the later keyframe's frame
float64 score                       # the scaled correlation of their local maps, from 0 to 1
