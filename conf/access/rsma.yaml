# @package _global_
# Rate splitting: one more beam carries a common message, which every user cancels.
access: rsma
