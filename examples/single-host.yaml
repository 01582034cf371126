# One server shares its uplink among three kinds of traffic. With a single node
# there is no NATS to set up. Change eth0 and the capacity to yours, then:
#
#   sudo fairway run --config single-host.yaml --node server

# The senders run on this host. In the place of the kernel's default root qdisc,
# Fairway holds them back; without this key they lose what exceeds their rate.
root_qdisc: replace

# Flows that are shaped on their link's own interface borrow what the others
# leave unused, packet by packet. That needs no key.
links:
  - {name: uplink, node: server, interface: eth0, capacity: 100mbit}

flows:
  # Logins stay responsive whatever else is going on.
  - name: ssh
    node: server
    interface: eth0
    match: {protocol: tcp, src_port: 22}
    path: [uplink]
    min: 2mbit

  # When both are busy, the web gets four times as much as the backup.
  - name: web
    node: server
    interface: eth0
    match: {protocol: [tcp, udp], src_port: [80, 443]}
    path: [uplink]
    weight: 4

  - name: backup
    node: server
    interface: eth0
    match: {protocol: tcp, dst_port: 873}
    path: [uplink]
    max: 60mbit
