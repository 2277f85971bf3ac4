# @package _global_
# All messages share one beam, and are cancelled in order.
access: noma
