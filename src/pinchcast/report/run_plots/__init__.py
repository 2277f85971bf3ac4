"""The pictures that are stored with each run."""
