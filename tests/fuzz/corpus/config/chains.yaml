classes:
  a: &a
    model: markov
    rates: [600kbit/s, 1.2Mbit/s]
    transitions:
      - [0, 0.5]
      - [0.8, 0]
  b: {model: sum, parts: [{<<: *a, count: 2}, {model: constant, rate: 96kbit/s}]}
  c: {model: bernoulli, slot: 10ms, packet: 128B, probabilities: [0.05, 0.8],
      transitions: [[0.999, 0.001], [0.02, 0.98]]}
links:
  a: {capacity: 1Gbit/s, buffer: 1MB, overflow: 1e-7}
