# The scenario of the bag in street/.
base: demo
length: 160.0
block_size: 50.0
max_duration: 15.0
radar:
  max_points: 200
