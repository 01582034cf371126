headroom: 0%
nats: {urls: ["nats://127.0.0.1:4222"], server: router, token_file: token}
links:
  - {name: uplink, node: router, interface: wan, capacity: 4mbit}
  - {name: vlan, node: router, interface: trunk.7, capacity: 2mbit}
flows:
  - {name: cubic, node: router, interface: wan, match: {dst_port: 5201}, path: [uplink]}
  - {name: bbr, node: router, interface: wan, match: {dst_port: 5202}, path: [uplink], weight: 3}
  - {name: tagged, node: router, interface: trunk.7, match: {dst_port: 5203}, path: [vlan]}
