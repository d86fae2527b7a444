# One turn of a spinning radar, after the row filter.
float64 duration                    # s
float64 azimuth_step                # rad
float64 cell_depth                  # m
float64 doppler_beta                # s

# One for each row.
float64[] times                     # s since the scan's stamp, which is the middle of the sweep
float64[] azimuths                  # rad, anticlockwise
bool[] up_chirps
uint32[] cell_counts

# One for each cell that the filter left, row by row.
float32[] ranges                    # m, as measured
float32[] intensities               # 0 to 1

# Where chirps alternate: for each row, how well they match at each closing speed. The middle column is at rest.
float64 chirp_step                  # m/s between columns
float32[] chirp_match
