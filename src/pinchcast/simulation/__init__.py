"""Chunks, workers, scoring and summaries."""
