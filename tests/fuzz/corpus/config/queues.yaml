classes:
  call: {model: constant, rate: 85.6kbit/s, arrivals: periodic, packet: 214B}
  cam: {model: onoff, peak: 1Mbit/s, on_time: 200ms, off_time: 400ms}
  leased: {model: bucket, peak: 5Mbit/s, rate: 1Mbit/s, bucket: 25kB}
links:
  wan:
    capacity: 20Mbit/s
    mtu: 1434B
    overhead: 58B
    jitter: 1ms
    background: cam
    shares: {call: {keep: 2}}
    queues:
      voice: {priority: 1, buffer: 5ms, overflow: 1e-6, classes: [call], cap: 33%, dscp: [ef, 44]}
      video: {priority: 2, weight: 3, buffer: 125kB, jitter: 9ms, overflow: 1e-4, classes: [cam]}
      rented: {priority: 2, buffer: 90ms, overflow: 1e-3, classes: [leased], cap: 4Mbit/s, dscp: [af41]}
      rest: {priority: 2, weight: 2, buffer: 100ms, dscp: [cs1]}
  core: {capacity: 1Gbit/s, buffer: 20ms, jitter: 12ms, overflow: 1e-6, overhead: 8B}
