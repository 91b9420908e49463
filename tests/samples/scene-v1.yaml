version: 1
layout: jaulab
field: {order: 2, ypr: [10, 0, -5]}
upmix: {method: dirac, via_order: 3, dirac: {synthesis: mono}}
decoder: {method: epad, weights: in-phase, dual_band: false, crossover: 400}
master: {gain: -6.5, ceiling: -3}
outputs: {7: {trim: -1.5}}
duration: 2
sources:
  - {name: Señal, signal: pink, azimuth: 30.5, elevation: 10, gain: -6, spread: 20}
  - signal: sine
    frequency: 440
    panner: vbap
    trajectory: {loop: true, points: [{time: 0, azimuth: 0}, {time: 1.5, azimuth: 360}]}
  - {file: sounds/park.wav, format: fuma, loop: true, playing: false}
events:
  - {time: 1, set: {source.1.move: [-90, 0, 2, 0.5], source.3.file: sounds/rain.wav}}
