# Digital; M*N antennas.
massive: true
