"""What PASS is compared with: fixed arrays, and simpler ways of using the waveguides."""
