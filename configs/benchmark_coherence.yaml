# The coherence table of the Phase-SPDNet paper: each method on instantaneous and imaginary
# coherence. It names no data: give it after benchmark_phase_spdnet, or with --data.* flags.
pipelines:
  - phase_spdnet_coherence
  - {name: spdnet_coherence, base: phase_spdnet_coherence, representation: {order: 1}, classifier: {width: 1}}
  - name: mdm_coherence
    base: mdm
    representation: &coherence {kind: coherence, part: instantaneous, order: 1, standardise: none}
  - {name: fgmdm_coherence, base: fgmdm, representation: *coherence}
  - {name: ts_svm_coherence, base: ts_svm, representation: *coherence}
  - {name: ts_en_coherence, base: ts_en, representation: *coherence}
  - {name: csp_lda_coherence, base: csp_lda, representation: *coherence}
  - {name: acm_mdm_coherence, base: coherence_mdm, representation: {part: instantaneous, order: null, selector: mdop}}
  - phase_spdnet_imaginary
  - {name: spdnet_imaginary, base: phase_spdnet_imaginary, representation: {order: 1}, classifier: {width: 1}}
  - name: mdm_imaginary
    base: mdm
    representation: &imaginary {kind: coherence, part: imaginary, order: 1, standardise: none}
  - {name: fgmdm_imaginary, base: fgmdm, representation: *imaginary}
  - {name: ts_svm_imaginary, base: ts_svm, representation: *imaginary}
  - {name: ts_en_imaginary, base: ts_en, representation: *imaginary}
  - {name: csp_lda_imaginary, base: csp_lda, representation: *imaginary}
  - {name: acm_mdm_imaginary, base: coherence_mdm, representation: {part: imaginary, order: null, selector: mdop}}
out: runs/coherence
