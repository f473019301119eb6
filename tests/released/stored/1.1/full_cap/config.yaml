seed_everything: 42
data:
  source:
    kind: files
    sfreq: null
    scale: null
    marker: null
    events_file: null
    channel_names: null
    decimal: null
    stream: null
    variable: null
    axes: null
    epoch_start: 0.0
    events: {left_hand: left_hand, right_hand: right_hand}
    window: [0.0, 2.0]
    step: null
    name: null
    path: [cap/sub-1_ses-1_raw.fif]
    subjects: null
    sessions: null
    runs: null
pipeline:
  name: phase_spdnet
  preprocessing:
    channels: null
    reference: null
    notch: null
    band: [9.0, 32.0]
    bands: null
    filter: iir
    causal: false
    resample: null
    bad_trials: drop
  reject: null
  representation:
    kind: covariance
    order: null
    lag: null
    lag_seconds: null
    selector: rule
    max_delay: 50
    orders: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    lags: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    shortlist: 5
    standardise: channel
    skip: 0.4
    taper: 0.6
    levelling: 0.25
    estimator: sample
    shrinkage: 0.01
    max_channels: 8
    embedded_channels: null
  whiten: true
  recentre: false
  cross_channel: 0.6
  mirror: true
  classifier: {kind: spdnet, width: 0.75, max_size: 18, blocks: 1, batch_norm: false,
    floor: 0.0001, start: principal, pretrained: null}
  training: {learning_rate: 0.1, learning_rate_decay: 0.9, momentum: 0.5, weight_decay: 3.0,
    max_epochs: 25, batch_size: 512, shuffle: true, validation_share: 0.0, stratify: true,
    patience: 75, plateau_patience: null, restore_best: true, balance_classes: false,
    recombined_segments: null}
trainer: {}
model: null
optimizer: null
lr_scheduler: null
ckpt_path: null
report: false
cross_validate: auto
controls: true
out: null
