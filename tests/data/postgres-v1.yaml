# The configuration under which postgres-v1.sql was written. Its fit stays fresh for a century.
server: {takeover: 2s}
classes:
  voice: {model: constant, rate: 64kbit/s}
  video:
    {model: onoff, peak: 4Mbit/s, on_time: 1s, off_time: 1s,
     refit: {every: 20ms, floor: 0, stale: 876000h}}
links:
  up: {capacity: 100Mbit/s, buffer: 200ms, overflow: 1e-4}
  core: {capacity: 10Gbit/s, buffer: 20ms, overflow: 1e-6}
  down: {capacity: 100Mbit/s, buffer: 20ms, overflow: 1e-6}
  spare: {capacity: 100Mbit/s, buffer: 20ms, overflow: 1e-6}
