"""Fixed arrays in the middle of the room, against which PASS is compared."""
