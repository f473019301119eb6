# Imagined grasping against rest (OpenNeuro ds003810), subjects 2-6, leaving out each of four runs.
# Say where the files are with --data.source.path.
protocol: cross_run
pipelines: [phase_spdnet, acm_ts_lr]
data:
  source:
    kind: files
    name: imagery_or_rest
    path: 'data/imagery_or_rest/sub-{subject}_run-{run}.edf'
    events: {OVTK_GDF_Right: imagery, OVTK_GDF_Tongue: rest}
    window: [0, 4]
