# The split of BCI Competition IV 2b, on BNCI2014-004 (filtered copy). Give it after bnci.yaml.
protocol: fixed_sessions
train_sessions: [1, 2, 3]
test_sessions: [4, 5]
metric: accuracy
pipelines:
  - {base: phase_spdnet_pretrained, recentre: true}
  - {base: phase_spdnet, name: phase_spdnet_recentred, recentre: true}
  - phase_spdnet
out: runs/competition
