"""Which code and libraries a result came from."""
