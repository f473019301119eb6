# Do depth, a learned filter or domain batch normalisation beat the default? Give it after
# bnci.yaml, from the repository's root, with a protocol as docs/results.md shows.
pipelines:
  - phase_spdnet
  - {name: two_blocks, base: phase_spdnet, classifier: {blocks: 2}}
  - name: learned_filter
    base: phase_spdnet
    representation:
      {kind: benchmarks.learned_filter.WeightedSignals, order: 1, skip: 0.4, taper: 0.6, levelling: 0.25}
    whiten: false
    cross_channel: 1
    classifier: {kind: module, class_path: benchmarks.learned_filter.FilteredSPDNet, start: labels}
  - {name: domain_norm, base: phase_spdnet, classifier: {batch_norm: domain}}
  - {name: recentred, base: phase_spdnet, recentre: true}
  - {name: recentred_domain_norm, base: phase_spdnet, recentre: true, classifier: {batch_norm: domain}}
