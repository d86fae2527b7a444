# A spinning radar's scan that brings its own geometry. The parameters under `spinning` override it.
sensor_msgs/Image image             # mono8; a row for each azimuth or for each range bin
float64 range_resolution            # m: bin j lies at (j + 1/2) * range_resolution + range_offset; 0 if unknown
float64 range_offset                # m
float64 doppler_beta                # s: on an up-chirp, measured range = range + doppler_beta * range rate
