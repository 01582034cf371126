# shellcheck shell=bash
# The test's network and traffic. Both interfaces lead to the namespace "far",
# which counts what arrives by port without any help from Fairway.

declare -ra ports=(5201 5202 5203)

far() { ip netns exec far "$@"; }

build_network() (
  set -e
  ip netns add far
  ip -batch - <<END
link add wan type veth peer name wan netns far
link add trunk type veth peer name trunk netns far
link add link trunk name trunk.7 type vlan id 7
address add 10.1.0.1/24 dev wan
address add 10.7.0.1/24 dev trunk.7
link set wan up
link set trunk up
link set trunk.7 up
END
  far ip -batch - <<END
link add link trunk name trunk.7 type vlan id 7
address add 10.1.0.2/24 dev wan
address add 10.7.0.2/24 dev trunk.7
link set wan up
link set trunk up
link set trunk.7 up
END
  tc qdisc add dev wan root handle 1: netem delay 10ms
  far tc -batch - <<END
qdisc add dev wan clsact
qdisc add dev trunk.7 clsact
filter add dev wan ingress protocol ip u32 match ip dport 5201 0xffff action pass index 5201
filter add dev wan ingress protocol ip u32 match ip dport 5202 0xffff action pass index 5202
filter add dev trunk.7 ingress protocol ip u32 match ip dport 5203 0xffff action pass index 5203
END
)

listening() { [[ $(far ss -Hltn | wc -l) == "${#ports[@]}" ]]; }

# Each stream offers 8 Mbit/s: far over its share, but not enough to swamp the
# machine when nothing shapes it.
start_traffic() {
  local port
  for port in "${ports[@]}"; do
    far iperf3 --server --one-off --daemon --port "$port"
  done
  eventually listening || return
  send 10.1.0.2 5201 cubic && send 10.1.0.2 5202 bbr && send 10.7.0.2 5203 cubic
}

# A stopped iperf3 may fail, and without --collect its unit would keep the name.
send() {
  systemd-run --quiet --collect --unit="stream-$2" iperf3 --client "$1" --port "$2" --congestion "$3" \
    --fq-rate 8M --time 1500 --interval 0
}

stop_traffic() { systemctl stop 'stream-*'; }

# Prints the time in microseconds, then the bytes that have come to each port.
arrivals() {
  local counters
  counters=$(far tc -s actions list action gact) || return
  echo "${EPOCHREALTIME/./}" "$(awk '$1 == "index" { port = $2 } $1 == "Sent" { bytes[port] = $2 }
    END { print bytes[5201], bytes[5202], bytes[5203] }' <<<"$counters")"
}

# The same for each link.
link_arrivals() {
  local -i time first second tagged
  read -r time first second tagged < <(arrivals) && echo "$time $((first + second)) $tagged"
}

# rates_between BEFORE AFTER LOW HIGH MBIT...: each count grew at from LOW to HIGH
# times its rate.
rates_between() {
  awk -v before="$1" -v after="$2" -v low="$3" -v high="$4" -v wanted="${*:5}" 'BEGIN {
    split(before, a); split(after, b); n = split(wanted, want)
    for (i = 1; i <= n; i++) {
      rate = (b[i + 1] - a[i + 1]) * 8 / (b[1] - a[1])
      rates = rates sprintf(" %.2f", rate)
      if (!(rate >= low * want[i] && rate <= high * want[i])) wrong = 1
    }
    printf "measured:%s Mbit/s over %.0f s\n", rates, (b[1] - a[1]) / 1e6
    exit wrong
  }'
}

rates_within() {
  local before
  before=$(arrivals) && sleep 4 && rates_between "$before" "$(arrivals)" "$@"
}

rates_are() { eventually rates_within 0.95 1.05 "$@"; }

# Prints the next status of a flow, as an observer on loopback gets it.
flow_status() (
  local line
  exec 3<>/dev/tcp/127.0.0.1/4222 || exit
  read -r -t 10 line <&3 || exit
  printf 'CONNECT {"verbose":false}\r\nSUB fairway.default.flow.%s 1\r\n' "$1" >&3
  while read -r -t 10 line <&3; do
    [[ $line != '{'* ]] || { echo "$line" && exit; }
  done
  exit 1
)

kernel_state() {
  ip -oneline link | cut -d: -f1,2
  tc qdisc show
  tc filter show dev wan egress
  tc filter show dev trunk.7 egress
}

# Devices that were removed and made again have new indices.
bucket_devices() { ip -oneline link show type ifb | cut -d: -f1,2 | grep fway; }
