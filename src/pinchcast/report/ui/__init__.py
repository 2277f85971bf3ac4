"""What MLflow's web interface shows of a store, and the server behind ``ui``."""
