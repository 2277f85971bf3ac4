"""Files that come in and go out: users files, exports and Parquet."""
