# A learned path, an empty one, and flows and links that are not in the order of their names.
method: fgm
links:
  - {name: wan, node: a, interface: eth0, capacity: 33.3mbit}
  - {name: budget, node: a, capacity: 40gbit}
flows:
  - {name: learned, node: a, interface: eth0, match: {dst_port: 1}}
  - {name: free, node: a, interface: eth0, match: {dst_port: 2}, path: [], max: 8kbit}
  - {name: both, node: a, interface: eth0, match: {protocol: 47}, path: [budget, wan], weight: 0.1}
