version: 1
name: studio
speakers:
- {channel: 1, azimuth: 30, elevation: 0, distance: 2.1, label: left}
- {channel: 2, azimuth: -30, elevation: 0, distance: 2.1, label: right}
- {channel: 5, azimuth: 110, elevation: 10, distance: 1.6, gain: -1.5}
- {channel: 6, azimuth: -110, elevation: 10, distance: 1.6}
subwoofers:
- {channel: 4, distance: 2.0}
subwoofer_crossover: 90
imaginary:
- {elevation: -90, share: 0}
decoder:
  weights: max-re
  matrix:
  - [0.25, 0.2, 0, 0.4]
  - [0.25, -0.2, 0, 0.4]
  - [0.3, 0.4, 0.1, -0.3]
  - [0.3, -0.4, 0.1, -0.3]
