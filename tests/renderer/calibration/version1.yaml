version: 1
date: '2026-12-21T07:02:29+00:00'
method: microphone
layout: stereo
fingerprint: sha256-864554de8f22bb24
target_dba: 78.0
tolerance_db: 0.25
level_reference: a 94 dB calibrator
estimate: false
simulated: false
complete: true
full_scale_spl: 120.0
drift_ppm: 80.0
background_db: {LAeq: 32.0, LAFmax: 32.2, LASmax: 31.8}
notes: [A sample that holds every key of this version.]
outputs:
- channel: 1
  trim_db: -4.0
  delay_ms: 0.0
  result: pass
  faults: []
  verified: true
  level_dba: 78.0
  untrimmed_dba: 82.0
- channel: 2
  trim_db: 2.5
  delay_ms: 0.169
  invert: true
  eq:
  - {frequency_hz: 500.0, gain_db: -1.5, q: 1.2}
  result: fail
  faults: [inverted]
  advice: Its polarity is the opposite of the others'. Swap its wires.
  verified: true
  level_dba: 78.0
  level_dbc: 78.9
  level_dbz: 79.3
  untrimmed_dba: 75.7
  signal_to_noise_db: 46.0
  arrival_ms: 0.0
  polarity: inverted
  direction_deg: [-30.2, 0.4]
  response_db: [-18.0, -14.0, -10.1, -6.4, -3.6, -1.7, -0.8, -0.3, -0.1, 0.0, 0.2, 0.6, 1.2, 1.6, 1.1,
    0.5, 0.2, 0.1, 0.0, 0.0, -0.1, 0.1, 0.0, 0.0, -0.1, 0.0, -0.2, -0.6, -3.1]
