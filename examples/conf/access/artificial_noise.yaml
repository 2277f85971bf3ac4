# One more beam carries only noise, to jam the eavesdroppers.
_target_: artificial_noise.rates
