"""The parts of ``anneal``: its schedule, its search, and its designs for special cases."""
