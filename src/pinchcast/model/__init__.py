"""The physics, in one place: geometry, users, channels, feasibility and rates."""
