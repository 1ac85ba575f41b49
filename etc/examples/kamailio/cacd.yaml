# A SIP trunk on a 2 Mbit/s line. Each call reserves on both directions.
classes:
  voice: # G.711 with silence suppression, Ethernet headers included
    model: onoff
    peak: 85.6kbit/s
    on_time: 352ms
    off_time: 650ms
    arrivals: periodic
    packet: 214B
links:
  trunk-out: &trunk {capacity: 2Mbit/s, buffer: 40ms, overflow: 1e-4}
  trunk-in: *trunk
