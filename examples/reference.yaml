# Every key of a Fairway network file. One file describes the whole network and
# is the same on every node; `fairway check FILE` validates it.
#
# The example is a studio. Its gateway has an uplink, and two machines behind it
# compete for that and for a monthly-billed route to a cloud bucket.

# The version of this format. Default: 1.
version: 1

# Part of every NATS subject, so that networks can share a server. This and all
# other names have up to 64 letters, digits, "_" and "-". Default: default.
network: studio

# The share of each link that is given to no flow, which keeps its queue short.
# Default: 2%.
headroom: 3%

# The share of each link that flows keep however much traffic outside any flow
# crosses it. Default: 10%.
least_share: 20%

# How the rates are found: scaled, fgm or mirror. Default: scaled.
method: scaled

# The node that decides the rates under `method: mirror`. The other methods
# have no use for it.
coordinator: gateway

# keep leaves each interface's root qdisc alone, and shapes on an IFB device,
# where a host's own UDP senders lose what exceeds their rate. replace takes the
# place of the kernel's default root qdisc until the agent stops, and holds those
# senders back instead. A qdisc that you configured stays. Default: keep.
root_qdisc: replace

# How the agents reach each other. A network of one node can leave this out.
nats:
  # One URL or a list, with the scheme nats or tls. The default port is 4222.
  urls: [nats://192.168.10.1:4222]
  # The node whose agent runs the server. Leave it out to use a server or
  # cluster that you run yourself.
  server: gateway
  # A file with the secret that the server asks of agents. A relative path, here
  # and below, starts from the folder of this file. docs/security.md says who can
  # do what with each secret.
  token_file: /etc/fairway/token
  # Or a password. The user's default is each node's own name.
  #   user: fairway
  #   password_file: /etc/fairway/password
  # Or, for your own server, a JWT and seed as nsc writes them.
  #   credentials_file: /etc/fairway/agent.creds
  #
  # With tls:// in urls: the authority that signed the server's certificate.
  # Default: the system's roots.
  #   ca_file: /etc/fairway/ca.pem
  # A certificate that each agent shows, alone or with one of the above.
  #   cert_file: /etc/fairway/node.pem
  #   key_file: /etc/fairway/node.key
  # The embedded server's certificate. Default: its node's cert_file and key_file.
  #   server_cert_file: /etc/fairway/server.pem
  #   server_key_file: /etc/fairway/server.key
  #
  # A login that can only watch. The embedded server needs none from loopback.
  observer:
    token_file: /etc/fairway/observer-token

links:
  # A link is all that leaves one interface of one node. The way back is another
  # link.
  - name: uplink
    node: gateway
    interface: wan0
    # bit, kbit, mbit, gbit or tbit a second. "500 Mbps" and "0.5 Gbit/s" say
    # the same.
    capacity: 500mbit
    # The gateway queues the other nodes' flows here too, by their shares, so
    # that a burst gets its share at once and delays no other flow. Flows that
    # are shaped on a link's own interface need no key for that. The gateway
    # matches packets after any source NAT of its own. Default: false.
    schedule: true

  - name: edit-port
    node: edit
    interface: eth0
    capacity: 1gbit

  # Without an interface a link is a budget: a limit on the sum of the flows that
  # have it in their path, wherever they run. Its node works out the price.
  - name: cloud-budget
    node: gateway
    capacity: 200mbit

# A packet belongs to the first flow that matches it, on whichever node, so put
# narrow matches before wide ones. Packets that match no flow are not shaped.
flows:
  - name: calls
    # Where the flow is shaped: its source, or the first router on its way.
    node: edit
    # The interface that it leaves by. Default: all that have a route to match.dst.
    interface: eth0
    # A packet must fit every key that is given, and any one entry of a list.
    match:
      src: [192.168.10.20, "2001:db8:10::20"] # addresses or prefixes
      dst: [198.51.100.0/24, "2001:db8:ca11::/48"]
      protocol: udp # a name or a number
      src_port: 16384-32767 # a port or a range
      dst_port: [3478, 50000-50100]
      dscp: [ef, af41] # a name or a number
    # The links that it crosses. Leave the key out and the agents learn them from
    # traffic; [] says that it crosses none.
    path: [edit-port, uplink]
    # Flows that compete for a link share it in proportion to their weights.
    # Default: 1.
    weight: 4
    # Guaranteed whenever the flow has that much to send. The minimums on a link
    # must fit its capacity less the headroom. Default: none.
    min: 8mbit
    # Never exceeded, even on idle links. Default: none.
    max: 40mbit
    # What a rate of x Mbit/s is worth; Fairway maximises the sum over all flows.
    # The default, w ln x for a weight w, is proportional fairness.
    utility: {type: log}
    # How long its packets may wait in a queue of Fairway's, from 1ms to 10s.
    # What would wait longer is dropped. Default: the agent chooses.
    queue: 20ms

  - name: dailies
    node: edit
    # An anchor (&) names a value that later entries reuse (*) or extend (<<).
    match: &to-cloud {src: 192.168.10.20, dst: 203.0.113.0/24, protocol: tcp, dst_port: 443}
    path: [edit-port, uplink, cloud-budget]
    weight: 2
    # w^α x^(1-α) / (1-α), with α from 0.1 to 16. A larger α comes closer to
    # max-min fairness, which does not penalise long paths.
    utility: {type: alpha, alpha: 2}

  - name: archive
    node: storage
    match: {<<: *to-cloud, src: 192.168.10.30}
    path: [uplink, cloud-budget]
    # w (a x - c x²/2), which wants no more than a/c: here 150 Mbit/s.
    utility: {type: quadratic, a: 0.03, c: 0.0002}

  - name: mirror-sync
    node: storage
    interface: eth0
    match: {src: 192.168.10.30, protocol: tcp, dst_port: 873}
    path: [uplink]
    weight: 0.001
    # w x: all that it can get while its path costs less than w, and else
    # nothing beyond its minimum.
    utility: {type: linear}
