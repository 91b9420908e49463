version: 1
date: '2026-12-21T07:02:29+00:00'
method: readings
layout: stereo
fingerprint: sha256-864554de8f22bb24
target_dba: 78.0
tolerance_db: 0.25
level_reference: a hand-held meter
estimate: false
simulated: false
complete: true
background: {}
notes: ['The levels are predicted from one reading each. To prove them, use --meter.', 'A meter gives
    no delays, so they come from the layout''s distances.']
outputs:
- channel: 1
  trim_db: -4.0
  delay_ms: 0.0
  result: pass
  faults: []
  verified: false
  level_dba: 78.0
  untrimmed_dba: 82.0
- channel: 2
  trim_db: 2.5
  delay_ms: 0.0
  result: pass
  faults: []
  verified: false
  level_dba: 78.0
  untrimmed_dba: 75.5
