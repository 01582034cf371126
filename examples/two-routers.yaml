# A branch reaches a data centre through the head office:
#
#   10.1.0.0/24 -- branch --(50 Mbit/s)-- office --(120 Mbit/s)-- 10.3.0.0/24
#                                           |
#                                      10.2.0.0/24
#
# Put this file and the same token on both routers, and on each run:
#
#   sudo fairway run --config two-routers.yaml --node branch    # or office

network: company

nats:
  urls: [nats://10.2.0.1:4222]
  server: office
  token_file: /etc/fairway/token

links:
  - {name: branch-office, node: branch, interface: eth1, capacity: 50mbit}
  # The branch's traffic meets the office's here, so the office queues both.
  - {name: office-dc, node: office, interface: eth2, capacity: 120mbit, schedule: true}

# Each flow is shaped on the first router that it meets, on the interface of the
# route to its destination.
flows:
  - name: branch-voice
    node: branch
    match: {src: 10.1.0.0/24, dst: 10.2.0.0/24, dscp: ef}
    path: [branch-office]
    min: 5mbit
    max: 10mbit

  - name: branch-to-office
    node: branch
    match: {src: 10.1.0.0/24, dst: 10.2.0.0/24}
    path: [branch-office]

  - name: branch-to-dc
    node: branch
    match: {src: 10.1.0.0/24, dst: 10.3.0.0/24}
    path: [branch-office, office-dc]

  - name: office-to-dc
    node: office
    match: {src: 10.2.0.0/24, dst: 10.3.0.0/24}
    path: [office-dc]
    weight: 2
