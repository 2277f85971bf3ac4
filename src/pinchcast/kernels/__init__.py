"""Compiled building blocks: the channel table, the position scans and the transmit steps."""
