version: 1
master: {gain: -12}
sources:
  - {name: Synthetic voice 1, file: voice1.ogg, loop: true, trajectory: {speed: 20}}
  - {name: Synthetic voice 2, file: voice2.ogg, loop: true, azimuth: 90, elevation: 50, trajectory: {speed: -30}}
  - {name: Synthetic voice 3, file: voice3.ogg, loop: true, azimuth: 180, elevation: 15, trajectory: {speed: 14}}
  - {name: Synthetic voice 4, file: voice4.ogg, loop: true, azimuth: -90, elevation: -25, trajectory: {speed: -17}}
