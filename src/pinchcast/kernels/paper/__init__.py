"""The paper's own algorithms and their transmit step. Published results depend on their last bits."""
