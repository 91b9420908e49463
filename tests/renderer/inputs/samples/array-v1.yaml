version: 1
name: Six on a ball
baffle: rigid
radius: 0.03
capsules:
  - {azimuth: 0, elevation: 0}
  - {azimuth: 90, elevation: 0}
  - {azimuth: 180, elevation: 0}
  - {azimuth: -90, elevation: 0}
  - {azimuth: 0, elevation: 90}
  - {azimuth: 0, elevation: -90}
