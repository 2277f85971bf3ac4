"""Keys, Hydra, plug-ins, the config hash and the code fingerprint."""
