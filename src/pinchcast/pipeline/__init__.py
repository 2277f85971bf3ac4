"""Configs, hashes, the Monte Carlo over joblib, and the MLflow store."""
