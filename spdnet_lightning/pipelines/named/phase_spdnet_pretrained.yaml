# For left against right hand on any electrodes: left_right_hand, whose last layer then learns.
base: phase_spdnet
preprocessing: {resample: 125}
representation:
  kind: full_cap
  selector: rule
  order: 8
  shrinkage: 0.02
  standardise: none
  skip: 0.4
  taper: 0.6
  levelling: 0.25
  splits: [11, 14, 20]
classifier: {width: 1, max_size: 24, start: uniform, frozen: true, pretrained: left_right_hand_2}
