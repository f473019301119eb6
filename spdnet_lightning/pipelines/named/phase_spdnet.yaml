# The default: one recipe for any cued task, in seconds and Hz.
preprocessing: {band: [9, 32]}
representation:
  kind: covariance
  selector: rule
  shrinkage: 0.01
  skip: 0.4
  taper: 0.6
  levelling: 0.25
  max_channels: 8
whiten: true
cross_channel: 0.6
mirror: true
classifier: {kind: spdnet, width: 0.75, max_size: [18, 6], start: labels}
training:
  learning_rate: 0.1
  learning_rate_decay: 0.9
  momentum: 0.5
  weight_decay: 3
  max_epochs: 25
  batch_size: 512
  validation_share: 0
