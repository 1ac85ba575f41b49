# Replace this class and link with your own, then run: systemctl reload cacd
# cacd.yaml(5) describes every key. Members of the group cacd-clients can reserve.

classes:
  # G.711 with silence suppression, and every header counted.
  voice:
    model: onoff
    peak: 85.6kbit/s
    on_time: 352ms
    off_time: 650ms
    arrivals: periodic
    packet: 214B

links:
  uplink:
    capacity: 10Mbit/s
    buffer: 20ms
    overflow: 1e-6
