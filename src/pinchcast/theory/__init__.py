"""Closed forms and upper bounds."""
