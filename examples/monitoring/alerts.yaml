# Prometheus alert rules for agents that run with --metrics and are scraped as job "fairway".
groups:
  - name: fairway
    rules:
      - alert: FairwayAgentDown
        expr: up{job="fairway"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer."
      - alert: FairwayAgentStalled
        expr: fairway_node_stalled == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The control loop on {{ $labels.node }} has stopped, and its rates no longer follow the network."
      - alert: FairwayFlowsInFallback
        expr: count by (network, node) (fairway_flow_limit_info{limited_by="fallback"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} flows on {{ $labels.node }} lack a price, and are held to their safe rates."
      - alert: FairwayNodeDegraded
        expr: fairway_node_problems > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is degraded; 'fairway status' and /readyz say why."
      - alert: FairwayFilesDiffer
        expr: count by (network) (count by (network, file) (fairway_node_info)) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.network }} run {{ $value }} versions of the network file."
      - alert: FairwayLinkOverloaded
        expr: rate(fairway_link_sent_bytes_total[5m]) / fairway_link_capacity_bytes_per_second > 1.02
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is sent {{ $value | humanizePercentage }} of its capacity."
      # All traffic waits in a link's root qdisc, so a queue or drops there are a fault. A
      # flow's own queue has no rule: it is how a greedy sender is held to its share.
      - alert: FairwayLinkStandingQueue
        # Over 5 ms and over two full frames, in most scrapes.
        expr: >-
          (quantile_over_time(0.5, fairway_link_root_queue_bytes[5m]) > 3028)
          / fairway_link_capacity_bytes_per_second > 0.005
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "All traffic on link {{ $labels.link }} waits {{ $value | humanizeDuration }} in its root qdisc; see 'fairway explain' for a flow there."
      - alert: FairwayLinkDropping
        # The wait is longer than the range, so that one burst does not fire it.
        expr: rate(fairway_link_root_dropped_packets_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The root qdisc of link {{ $labels.link }} drops {{ $value | humanize }} packets a second; see 'fairway explain' for a flow there."
      - alert: FairwayLinkMostlyUnmanaged
        expr: avg_over_time(fairway_link_unmanaged_bytes_per_second[5m]) / fairway_link_capacity_bytes_per_second > 0.5
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "Unmanaged traffic takes {{ $value | humanizePercentage }} of link {{ $labels.link }}."
      - alert: FairwayPathConflict
        expr: fairway_flow_path_conflict == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The traffic of {{ $labels.flow }} contradicts its path; see 'fairway explain {{ $labels.flow }}'."
      - alert: FairwayFlowNeverMatched
        expr: fairway_flow_matched == 0
        for: 24h
        labels: {severity: info}
        annotations:
          summary: "No packet has matched {{ $labels.flow }}; check its match and interface."
      - alert: FairwayDryRun
        expr: fairway_node_dry_run == 1
        for: 24h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.node }} is still in a dry run, and shapes nothing."
