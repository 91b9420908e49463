# The second marker fades to this: the same voices at first order, upmixed.
version: 1
field: {order: 1}
upmix: {method: focus}
master: {gain: -12}
sources:
  - {file: ../../control/demo/voice1.ogg, loop: true}
  - {file: ../../control/demo/voice2.ogg, loop: true, azimuth: 90}
