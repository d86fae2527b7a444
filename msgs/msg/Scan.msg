# One scan of one radar after preprocessing. Scans come in order of stamp.
std_msgs/Header header              # the radar's frame
uint64 sequence                     # counts the scans of all radars; pairs a scan with its ImuInterval
uint8 radar                         # which radar, from 0
string base_frame
geometry_msgs/Pose base_from_radar
bool planar                         # the radar measures no elevation
bool wheeled                        # the base frame is on an axle that does not slip sideways

float64[] positions                 # x, y and z of each point, m
float64[] range_rates               # m/s, positive when the target recedes
float64[] rcs_db                    # 0 where the radar gives none
uint8[] azimuth_cells
uint8[] elevation_cells

Sweep[] sweep                       # one for a spinning radar, whose points are only to look at; else none
