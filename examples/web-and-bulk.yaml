# Web replies share a gateway's uplink with a backup from another machine:
#
#   web     10.4.0.11 --+
#                       +-- gateway --(50 Mbit/s)-- the Internet
#   storage 10.4.0.12 --+
#
# A reply is over before prices can move, so the gateway schedules the link: a
# reply gets nine tenths of it at once, and the backup has the rest of the time.
# Put this file and the same token on all three, and on each run:
#
#   sudo fairway run --config web-and-bulk.yaml --node web    # or storage, gateway

network: shop

nats:
  urls: [nats://10.4.0.1:4222]
  server: gateway
  token_file: /etc/fairway/token

links:
  - {name: uplink, node: gateway, interface: wan0, capacity: 50mbit, schedule: true}

# The gateway must recognise the flows too, and sees them after any source NAT.
# So they do not match on the inside addresses.
flows:
  - name: replies
    node: web
    interface: eth0
    match: {protocol: tcp, src_port: [80, 443]}
    path: [uplink]
    weight: 9

  - name: backup
    node: storage
    match: {dst: 203.0.113.40, protocol: tcp, dst_port: 873}
    path: [uplink]
