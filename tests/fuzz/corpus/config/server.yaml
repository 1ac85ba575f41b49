server: {socket: /s, socket_mode: "0660", socket_group: g, state: none, sync: power,
         max_clients: 9, max_reservations: 99, client_buffer: 1MiB}
classes:
  fax: {model: constant, rate: 85.6kbit/s, arrivals: periodic, packet: 214B}
links:
  a: &a {capacity: 10Mbit/s, buffer: 20ms, overflow: 1e-6, classes: [fax]}
  b: {<<: *a, buffer: 1MB}
