# The study of Carrara et al., "Geometric Neural Network based on Phase Space for BCI decoding":
# left against right hand from C3, Cz and C4. Downloads six data sets.
# Its convolutional baselines take nearly all of the time; --pipelines narrows the list.
protocol: within_session
pipelines:
  - phase_spdnet_paper
  - phase_spdnet_coherence
  - phase_spdnet_imaginary
  - spdnet_paper
  - mdm
  - acm_mdm_mdop
  # MOABB z-scored each time point across the channels for the paper's ShallowConvNet, and we
  # assume so for the others. Without `sample`, each channel is z-scored, which keeps its power.
  - {base: shallow, representation: &moabb {standardise: sample}}
  - {base: deep, representation: *moabb}
  - {base: eegnet, representation: *moabb}
  - {base: eegtcnet, representation: *moabb}
  - {base: eegitnet, representation: *moabb}
  - {base: eegnex, representation: *moabb}
data:
  - {source: {kind: moabb, dataset: BNCI2014_001}, channels: &motor [C3, Cz, C4]}
  - {source: {kind: moabb, dataset: BNCI2014_004}, channels: *motor}
  - {source: {kind: moabb, dataset: Cho2017}, channels: *motor}
  - {source: {kind: moabb, dataset: Schirrmeister2017}, channels: *motor}
  - {source: {kind: moabb, dataset: Weibo2014}, channels: *motor}
  - {source: {kind: moabb, dataset: Zhou2016}, channels: *motor}
out: runs/phase_spdnet
