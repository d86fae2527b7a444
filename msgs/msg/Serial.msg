# Tells a new message from one that DDS delivers again after a broken link.
uint64 sender                       # differs at each start of the node
uint64 number                       # counts that sender's messages on this topic, from 1
