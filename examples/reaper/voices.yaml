# The example project's first marker recalls this. To play REAPER's own audio, write `input: 1`
# and `input: 2` in place of the files.
version: 1
master: {gain: -12}
sources:
  - {file: ../../control/demo/voice1.ogg, loop: true}
  - {file: ../../control/demo/voice2.ogg, loop: true, azimuth: 90}
