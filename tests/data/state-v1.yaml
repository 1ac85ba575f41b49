# The configuration under which state-v1.db was written.
classes:
  voice: {model: constant, rate: 64kbit/s}
  video: {model: constant, rate: 2Mbit/s}
links:
  up: {capacity: 100Mbit/s, buffer: 20ms, overflow: 1e-6}
  core: {capacity: 10Gbit/s, buffer: 20ms, overflow: 1e-6}
  down: {capacity: 100Mbit/s, buffer: 20ms, overflow: 1e-6}
  spare: {capacity: 100Mbit/s, buffer: 20ms, overflow: 1e-6}
