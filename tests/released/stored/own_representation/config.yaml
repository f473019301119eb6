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
  representation: {kind: own_parts.Slopes, differences: null}
  whiten: false
  recentre: false
  cross_channel: 1.0
  classifier: {kind: mdm}
  training: {learning_rate: 0.01, weight_decay: 0.0, max_epochs: 300, batch_size: 64,
    shuffle: true, validation_share: 0.1, stratify: true, patience: 75, plateau_patience: null,
    restore_best: true, balance_classes: false}
trainer: {}
ckpt_path: null
report: false
