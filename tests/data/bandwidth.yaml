# The classes and links of bandwidth.csv.
classes:
  cbr: {model: constant, rate: 64kbit/s}
  voice-fluid: &voice {model: onoff, peak: 32kbit/s, on_time: 353ms, off_time: 650ms}
  voice-periodic: {<<: *voice, arrivals: periodic, packet: 64B}
  voice-poisson: &poisson {<<: *voice, arrivals: poisson, packet: 64B}
  voice-pade10: {<<: *poisson, pade: [1, 0]}
  voice-pade01: {<<: *poisson, pade: [0, 1]}
  voice-pade11: {<<: *poisson, pade: [1, 1]}
  voice-pade20: {<<: *poisson, pade: [2, 0]}
  voice-pade21: {<<: *poisson, pade: [2, 1]}
  voice-pade22: {<<: *poisson, pade: [2, 2]}
  voice-pade33: {<<: *poisson, pade: [3, 3]}
  lan: {model: onoff, peak: 10Mbit/s, mean: 1Mbit/s, burst: 16250B}
  hyperexponential:
    model: onoff
    peak: 2Mbit/s
    on_time: {mean: 407ms, m2: 4.449, m3: 41.09}
    off_time: {mean: 1640ms, m2: 3.154, m3: 18.57}
  ring:
    model: markov
    rates: [1Mbit/s, 8Mbit/s, 0]
    transitions: [[0, 3, 0], [0, 0, 7], [0.5, 0.25, 0]]
  stiff:
    model: markov
    rates: [1Mbit/s, 3Mbit/s, 20Mbit/s]
    transitions: [[0, 1e5, 0], [2e5, 0, 0.001], [0, 0.01, 0]]
  minisources:
    model: sum
    arrivals: poisson
    packet: 53B
    parts:
      - {count: 4, model: markov, rates: [1272kbit/s, 212kbit/s], transitions: [[0, 2], [1.5, 0]]}
  slotted:
    model: bernoulli
    slot: 100us
    packet: 53B
    probabilities: [0.8, 0.05]
    transitions: [[0.99, 0.01], [0.002, 0.998]]
links:
  shallow: {capacity: 100Mbit/s, buffer: 1600B, overflow: 1e-6}
  medium: {capacity: 100Mbit/s, buffer: 250kB, overflow: 1e-6}
  deep: {capacity: 400Gbit/s, buffer: 5GB, overflow: 1e-3}
