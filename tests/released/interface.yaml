# The interface of release 1.0.0.

# What each package exports.
names:
  spdnet_lightning: [Arrays, DataWarning, Decoder, EEGDataModule, Files, InputError, Moabb,
    NetworkModule, OnlineDecoder, PhaseSPDNet, Preprocessing, SPDClassifier, SPDFeatures,
    Simulator, calibrate, explain_decoder, fit, run_benchmark]
  spdnet_lightning.layers: [BiMap, Covariance, DelayEmbedding, LogEig, ReEig, SPDBatchNorm,
    Standardise]

# Arguments by name under spdnet_lightning. A default of ... is one that has no literal.
arguments:
  Arrays.load: preprocessing=None, subjects=None, like=None
  Decoder: info, representation, classifier
  Decoder.load: path, trusted=()
  Decoder.predict: data, **source_options
  Decoder.predict_proba: data, **source_options
  Decoder.read: data, **source_options
  Decoder.save: path
  EEGDataModule: source, preprocessing=None, *, test_share=0.2, validation_share=0.1, batch_size=64,
    shuffle=True, seed=42
  Files.load: preprocessing=None, subjects=None, like=None
  Moabb.load: preprocessing=None, subjects=None, like=None
  NetworkModule: network, n_classes, *, learning_rate=0.01, weight_decay=0.0, members=None
  OnlineDecoder: decoder, sfreq=None, channels=None, scale=1.0
  OnlineDecoder.interrupt: reason='gap in the signal', time=...
  OnlineDecoder.push: chunk, timestamps=None, *, latest_only=False
  PhaseSPDNet: n_channels, n_classes, order, lag, standardise='sample', estimator='sample'
  SPDClassifier: pipeline='phase_spdnet', sfreq=None, channels=None, prefiltered=False, random_state=42
  SPDClassifier.fit: X, y=None
  SPDClassifier.predict: X
  SPDClassifier.predict_proba: X
  SPDFeatures: representation='phase_spdnet', sfreq=None
  SPDFeatures.fit: X, y=None
  SPDFeatures.transform: X
  Simulator.load: preprocessing=None, subjects=None, like=None
  Simulator.save: folder
  calibrate: model, data, **source_options
  explain.gradcam.LayerGradCamPlusPlus: forward_func, layer, device_ids=None
  explain.gradcam.LayerGradCamPlusPlus.attribute: inputs, target=None, additional_forward_args=None,
    single_map=False
  explain_decoder: model, data, out, **source_options
  fit: '*configs, progress=...'
  layers.BiMap: n_in, n_out, stack=(), dtype=...
  layers.Covariance: estimator='sample', shrinkage=0.0
  layers.DelayEmbedding: order, lag
  layers.LogEig: floor=1e-30
  layers.ReEig: floor=0.0001
  layers.SPDBatchNorm: size, momentum=0.1, stack=(), dtype=...
  layers.Standardise: mode
  layers.Standardise.fit: batches
  representations.Representation: options, layout
  representations.Representation.fit: signals, targets
  representations.Representation.pin: '**choices'
  results.statistics.combine: comparisons
  results.statistics.compare: results
  results.statistics.friedman: scores
  results.statistics.subject_scores: results
  run_benchmark: '*configs, progress=...'

# The same for pydantic classes.
fields:
  Arrays: '*, name=None, signals, labels=None, sfreq=None, channel_names=None, epoch_start=0.0,
    subjects=None, sessions=None'
  Files: '*, sfreq=None, scale=None, marker=None, events_file=None, channel_names=None, decimal=None,
    stream=None, variable=None, axes=None, epoch_start=0.0, events=None, window=None, step=None,
    name=None, path, subjects=None, sessions=None, runs=None'
  Moabb: '*, name=None, dataset, paradigm=''LeftRightImagery'', subjects=None, sessions=None,
    events=None, window=None, arguments={}'
  Preprocessing: '*, channels=None, reference=None, notch=None, band=(8.0, 32.0), bands=None,
    filter=''iir'', causal=False, resample=None, bad_trials=''drop'''
  Simulator: '*, name=None, subjects=1, sessions=1, trials=120, classes=(''left_hand'', ''right_hand''),
    channels=(''C3'', ''Cz'', ''C4''), sfreq=128.0, duration=3.0, weakening=0.2, mu_shift=0.7,
    seed=0'

# Commands, and their flags other than config keys with a dot.
flags:
  fit: --config -c --pipeline --seed_everything --ckpt_path --report --print_config
  validate: --config -c --pipeline --seed_everything --ckpt_path --report --print_config
  test: --config -c --pipeline --seed_everything --ckpt_path --report --print_config
  inspect: ''
  predict: --out
  explain: --out
  calibrate: --out
  benchmark: --config -c --pipelines --protocol --out --folds --seeds --seed_everything --permutations
    --calibration_trials --trial_order --jobs --scheduler --energy --country --report --print_config
  report: --baseline
  stream: --name --replay --speed --wait --duration --interval --smoothing --threshold --recentre
    --no-recentre --memory --max_gap --allow_flat --out --outlet
  export: --out
  simulate: --out

# Config keys and their defaults, for a pipeline that has no base.
fit:
  seed_everything: 42
  ckpt_path: null
  report: true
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
    whiten: false
    recentre: false
    cross_channel: 1.0
    training: {learning_rate: 0.01, weight_decay: 0.0, max_epochs: 300, batch_size: 64, shuffle: true,
      validation_share: 0.1, stratify: true, patience: 75, plateau_patience: null, restore_best: true,
      balance_classes: false}

benchmark:
  protocol: within_session
  seed_everything: 42
  folds: 5
  seeds: 1
  permutations: 0
  calibration_trials: [10, 20, 40, 80]
  trial_order: recorded
  out: runs/benchmark
  jobs: null
  scheduler: null
  energy: true
  country: null
  report: true

# The words that the other keys take.
choices:
  fit:
    data.reference: [average, laplacian]
    data.filter: [iir, fir]
    data.bad_trials: [drop, refuse]
    pipeline.reject: [auto]
  benchmark:
    protocol: [within_session, cross_session, cross_subject, cross_run, ordered, calibration]
    trial_order: [recorded, random]

# The keys of each kind of source, representation and classifier.
kinds:
  data.source:
    files:
      required:
        path: [data]
      defaults: {sfreq: null, scale: null, marker: null, events_file: null, channel_names: null,
        decimal: null, stream: null, variable: null, axes: null, epoch_start: 0.0, events: null,
        window: null, step: null, name: null, subjects: null, sessions: null, runs: null}
      choices:
        decimal: [point, comma]
    moabb:
      required: {dataset: BNCI2014_004}
      defaults:
        name: null
        paradigm: LeftRightImagery
        subjects: null
        sessions: null
        events: null
        window: null
        arguments: {}
    simulator:
      defaults:
        name: null
        subjects: 1
        sessions: 1
        trials: 120
        classes: [left_hand, right_hand]
        channels: [C3, Cz, C4]
        sfreq: 128.0
        duration: 3.0
        weakening: 0.2
        mu_shift: 0.7
        seed: 0
      choices:
        classes:
        - [left_hand, right_hand, feet]
  pipeline.representation:
    coherence:
      defaults:
        <<: &embedding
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
        part: instantaneous
        band: [8.0, 32.0]
        segment: 128
      choices:
        selector: [rule, mdop, mdop_floor, cao, cao_peak, grid]
        standardise: [channel, sample, trial, none]
        part: [instantaneous, imaginary]
    covariance:
      defaults:
        <<: *embedding
        estimator: sample
        shrinkage: 0.0
      choices:
        selector: [rule, mdop, mdop_floor, cao, cao_peak, grid]
        standardise: [channel, sample, trial, none]
        estimator: [sample, ledoit_wolf, oas]
    cross_frequency:
      defaults:
        bands: null
        cleaning: null
        matrices: [pa, dpac, cross_band]
        pairs: {}
      choices:
        matrices:
        - [pa, dpac, dpac_real, cross_band]
        pairs:
        - {pa: [theta, alpha], dpac: [theta, alpha], dpac_real: [theta, alpha],
          cross_band: [theta, alpha]}
        cleaning:
        - &cleaning {band: broad, bad_deviations: 2.0, ica: true, confidence: 0.95, keep: null}
    filter_bank:
      defaults: {bands: null, cleaning: null, estimator: oas}
      choices:
        cleaning: [*cleaning]
        estimator: [sample, ledoit_wolf, oas]
    siegel:
      defaults:
        <<: *embedding
        estimator: oas
        shrinkage: 0.0
        features: plain
      choices:
        selector: [rule, mdop, mdop_floor, cao, cao_peak, grid]
        standardise: [channel, sample, trial, none]
        estimator: [sample, ledoit_wolf, oas]
        features: [plain, metric]
    signals:
      defaults: {standardise: channel}
      choices:
        standardise: [channel, sample, trial, none]
    toeplitz:
      defaults:
        <<: *embedding
        estimator: oas
        shrinkage: 0.0
      choices:
        selector: [rule, mdop, mdop_floor, cao, cao_peak, grid]
        standardise: [channel, sample, trial, none]
        estimator: [sample, ledoit_wolf, oas]
  pipeline.classifier:
    spdnet:
      defaults: {width: 0.5, max_size: null, blocks: 1, batch_norm: false, floor: 0.0001,
        start: uniform}
      choices:
        start: [uniform, principal]
    braindecode:
      required: {model: EEGNet}
      defaults: {}
      choices:
        model: [ShallowFBCSPNet, Deep4Net, EEGNet, EEGTCNet, EEGITNet, EEGNeX]
    module:
      required: {class_path: torch.nn.Identity}
      defaults:
        arguments: {}
    mdm:
      defaults: {}
    fgmdm:
      defaults: {}
    csp_lda:
      defaults:
        filters: [1, 2, 3, 4, 5, 6, 7, 8]
    svm:
      defaults:
        c: [1.0]
        kernel: [rbf]
      choices:
        kernel:
        - [linear, rbf]
    logistic:
      defaults:
        c: [1.0]
        l1_ratio: [0.0]
    ridge:
      defaults:
        alpha: [1.0]
    estimator:
      required: {class_path: pyriemann.classification.MDM}
      defaults:
        arguments: {}

pipelines: [acm_mdm, acm_mdm_mdop, acm_ts_lr, acm_ts_svm, acm_ts_svm_cao, acm_ts_svm_mdop,
  bt_acm, bt_acm_mdop, cfc_beta_gamma, cfc_cross_band, cfc_dpac, cfc_fusion, cfc_fusion_net,
  cfc_pa, cfc_theta_alpha, coherence_mdm, coherence_ts_svm, csp_lda, deep, eegitnet, eegnet,
  eegnex, eegtcnet, fb_ts_lr, fgmdm, imaginary_ts_svm, mdm, phase_spdnet, phase_spdnet_coherence,
  phase_spdnet_imaginary, phase_spdnet_paper, phase_spdnet_sliding, shallow, spdnet, spdnet_paper,
  ts_en, ts_svm]

configs: [benchmark_acm, benchmark_acm_cross_session, benchmark_block_toeplitz, benchmark_cog_bci,
  benchmark_demo, benchmark_files, benchmark_phase_spdnet, bnci2014_001, bnci2014_004, cho2017,
  demo, files, paper, schirrmeister2017, spdnet, weibo2014, zhou2016]

extras: [moabb, baselines, cluster, energy, live, ica, all, dev]
