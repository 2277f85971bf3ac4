# @package _global_
# Each group has an equal time slot, and one placement serves them all.
access: oma
