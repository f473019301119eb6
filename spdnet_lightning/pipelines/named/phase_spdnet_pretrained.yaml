# The default for left against right hand, started from the pretrained left_right_hand.
base: phase_spdnet
preprocessing: {channels: [C3, Cz, C4], resample: 125}
classifier: {pretrained: left_right_hand}
