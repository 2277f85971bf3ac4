# Four digital antennas in the ceiling's corners.
_target_: corners.design
