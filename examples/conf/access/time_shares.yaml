# Each group has a time slot, whose length is optimised.
_target_: time_shares.rates
