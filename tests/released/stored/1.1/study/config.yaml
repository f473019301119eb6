protocol: within_session
seed_everything: 42
folds: 2
seeds: 1
permutations: 0
calibration_trials: [10, 20, 40, 80]
trial_order: recorded
train_sessions: []
test_sessions: []
train_datasets: []
online: {}
data:
- source:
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
pipelines:
- name: mdm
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
    order: 1
    lag: null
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
    max_channels: null
    embedded_channels: null
  whiten: false
  recentre: false
  cross_channel: 1.0
  mirror: false
  classifier: {kind: mdm}
  training: {learning_rate: 0.01, learning_rate_decay: 1.0, momentum: 0.9, weight_decay: 0.0,
    max_epochs: 300, batch_size: 64, shuffle: true, validation_share: 0.1, stratify: true,
    patience: 75, plateau_patience: null, restore_best: true, balance_classes: false,
    recombined_segments: null}
- name: phase_spdnet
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
- name: phase_spdnet_pretrained
  preprocessing:
    channels: [C3, Cz, C4]
    reference: null
    notch: null
    band: [9.0, 32.0]
    bands: null
    filter: iir
    causal: false
    resample: 125.0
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
    floor: 0.0001, start: principal, pretrained: left_right_hand}
  training: {learning_rate: 0.1, learning_rate_decay: 0.9, momentum: 0.5, weight_decay: 3.0,
    max_epochs: 25, batch_size: 512, shuffle: true, validation_share: 0.0, stratify: true,
    patience: 75, plateau_patience: null, restore_best: true, balance_classes: false,
    recombined_segments: null}
pipeline: {}
metric: balanced_accuracy
out: runs/benchmark
jobs: 1
scheduler: null
energy: false
country: null
report: false
