# What release 1.1.0 added to interface.yaml, in the same sections. A signature is given whole.

names:
  spdnet_lightning: [SPDNetModule, from_pipeline]
  spdnet_lightning.callbacks: [ConvergenceCurves, GradCAMPlusPlus, RestoreBestWeights]
  spdnet_lightning.core.settings: [Settings]

arguments:
  EEGDataModule: source, preprocessing=None, *, representation=None, whiten=False, recentre=False,
    cross_channel=1.0, mirror=False, reject=None, test_share=0.2, validation_share=0.1, stratify=True,
    batch_size=64, shuffle=True, seed=42, augment=None, cache=True, num_workers=0, name='custom'
  NetworkModule: network, n_classes, *, learning_rate=0.01, learning_rate_decay=1.0, momentum=0.9,
    weight_decay=0.0, balance_classes=False, optimizer=None, lr_scheduler=None, members=None
  NetworkModule.to_decoder: data, arguments=None
  OnlineDecoder.adapted: ''
  OnlineDecoder.cancel_cues: ''
  OnlineDecoder.cue: label, time, duration=None
  OnlineDecoder.save: path
  SPDNetModule: n_classes, size=None, *, width=0.5, max_size=None, blocks=1, batch_norm=False,
    floor=0.0001, start='uniform', pretrained=None, learning_rate=0.01, learning_rate_decay=1.0,
    momentum=0.9, weight_decay=0.0, balance_classes=False, optimizer=None, lr_scheduler=None
  SPDNetModule.to_decoder: data, arguments=None
  calibrate: model, data, *, allow_flat=(), **source_options
  callbacks.ConvergenceCurves: ''
  callbacks.GradCAMPlusPlus: every_seconds=2.0, trials_per_class=16
  callbacks.RestoreBestWeights: monitor='val_loss', mode='min'
  cli.main.program: ''
  from_pipeline: pipeline, source, preprocessing=None, *, test_share=0.2, seed=42, **trainer_arguments
  results.statistics.bonferroni: p_values
  results.statistics.by_person: results
  results.statistics.comparable_rows: results
  results.statistics.effect_size: differences
  results.statistics.mean_interval: values
  results.statistics.paired_differences: results, first, second
  results.statistics.paired_p_value: differences, seed=0
  results.statistics.ranking: results
  results.statistics.shared_rows: results

fields:
  Arrays: '*, name=None, signals, labels=None, sfreq=None, channel_names=None, epoch_start=0.0,
    subjects=None, sessions=None, scale=None'

flags:
  fit: --cross_validate --controls --out --optimizer --lr_scheduler
  validate: --cross_validate --controls --out --optimizer --lr_scheduler
  test: --cross_validate --controls --out --optimizer --lr_scheduler
  calibrate: --allow_flat
  benchmark: --metric --train_sessions --test_sessions --train_datasets
  stream: --board --board_option --window --artefacts --false_activations --dwell --refractory
    --learn --markers --rest --save
  practice: --name --board --replay --board_option --speed --wait --simulate --classes --channels
    --trials --cross --imagery --rest --out --subject --port --open --no-open
  export: --sfreq --lead

fit:
  pipeline:
    mirror: false
    training: {learning_rate_decay: 1.0, momentum: 0.9, recombined_segments: null}
  model: null
  optimizer: null
  lr_scheduler: null
  cross_validate: auto
  controls: true
  out: null

benchmark:
  train_sessions: []
  test_sessions: []
  train_datasets: []
  metric: null

choices:
  fit:
    cross_validate: [auto]
  benchmark:
    protocol: [pseudo_online]
    metric: [auc, accuracy, balanced_accuracy, kappa]

kinds:
  pipeline.representation:
    covariance:
      defaults: {max_channels: null, embedded_channels: null}
    full_cap:
      defaults:
        order: null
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
      choices:
        selector: [rule, mdop, mdop_floor, cao, cao_peak, grid]
        standardise: [channel, sample, trial, none]
        estimator: [sample, ledoit_wolf, oas]
  pipeline.classifier:
    spdnet:
      defaults: {pretrained: null}
    braindecode:
      required: {model: EEGNet}
      defaults:
        arguments: {}
        layout: null
    spd_learn:
      required: {model: TSMNet}
      defaults:
        arguments: {}
        layout: null

pipelines: [convnet, phase_spdnet_pretrained]

configs: [benchmark_coherence, benchmark_order]

extras: [onnx, test, docs]
