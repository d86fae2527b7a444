# A scan with what its Doppler says.
uint8 STATIC=0
uint8 MOVING=1
uint8 GHOST=2

Scan scan
uint8[] labels                      # one for each point
geometry_msgs/TwistWithCovariance twist    # of the base frame, from all radars
geometry_msgs/Vector3 velocity_radar       # this radar's own, in its frame
bool standing

# This radar's standard deviations, as learned so far.
float64 range_noise                 # m
float64 azimuth_noise               # rad
float64 elevation_noise             # rad
float64 range_rate_noise            # m/s
float64 discord                     # m^2/s^2: how much more its velocity disagrees with the other sensors
