"""The MLflow store, and reusing or recording a run."""
