classes:
  a: {model: onoff, peak: 2Mbit/s, mean: 200kbit/s, burst: 30kB, arrivals: poisson, packet: 1000B,
      pade: [2, 1]}
  b: {model: onoff, peak: 20Mbit/s, on_time: {mean: 400ms, m2: 4.5, m3: 41}, off_time: 1.6s}
links:
  a: {capacity: 1Gbit/s, buffer: 1MB, overflow: 1e-7}
