# Digital; N antennas if M = 1, else M.
conventional: true
