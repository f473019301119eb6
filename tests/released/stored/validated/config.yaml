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
    path: [sub-1_ses-1_raw.fif]
    subjects: null
    sessions: null
    runs: null
  test_share: 0.25
pipeline:
  name: custom
  preprocessing:
    channels: null
    reference: null
    notch: null
    band: [8.0, 32.0]
    bands: null
    filter: iir
    causal: false
    resample: null
    bad_trials: drop
  reject: null
  representation:
    kind: covariance
    order: 3
    lag: 2
    lag_seconds: null
    selector: mdop
    max_delay: 50
    orders: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    lags: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    shortlist: 5
    standardise: channel
    skip: null
    taper: 0.0
    levelling: null
    estimator: sample
    shrinkage: 0.0
  whiten: false
  recentre: false
  cross_channel: 1.0
  classifier: {kind: spdnet, width: 0.5, max_size: null, blocks: 1, batch_norm: false,
    floor: 0.0001, start: uniform}
  training: {learning_rate: 0.2, weight_decay: 0.5, max_epochs: 60, batch_size: 8,
    shuffle: true, validation_share: 0.25, stratify: true, patience: 7, plateau_patience: 2,
    restore_best: true, balance_classes: false}
trainer: {}
ckpt_path: null
report: false
