# The least rate of a user minus the highest rate of an eavesdropper. It needs eavesdroppers=1 or more.
_target_: pinchcast.objectives.secrecy.value
