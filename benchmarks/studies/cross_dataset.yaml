# Train on eegmmidb subjects 1-10, and test on BNCI2014-004 (filtered copy), with none of its labels.
# The recordings are expected under data/, in the folder from which the command runs.
protocol: cross_dataset
train_datasets: [eegmmidb]
metric: accuracy
pipelines:
  - {base: phase_spdnet, recentre: true}
  - {base: acm_ts_lr, recentre: true}
  - {base: phase_spdnet, name: phase_spdnet_not_recentred}
data:
  - source:
      kind: files
      name: eegmmidb
      path: 'data/eegmmidb/S{subject}/S*R{run}.edf'
      events: {T1: left_hand, T2: right_hand}
      window: [0, 4]
  - source: {kind: files, name: bnci2014_004_copy, path: data/bnci2014_004}
out: runs/cross_dataset
