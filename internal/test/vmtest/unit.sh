# shellcheck shell=bash
# Sets the packaged service up, and asks systemd and the kernel about it.

declare -r file=/etc/fairway/network.yaml
declare found

configure() {
  install -m 644 "$1" $file
  (umask 077 && head -c 24 /dev/urandom | base64 >/etc/fairway/token)
  echo 'FAIRWAY_OPTIONS="--node router"' >>/etc/default/fairway
}

property() { systemctl show --value --property="$1" fairway; }
state_is() { prints "^$1\$" property SubState; }
has_two_capabilities() { prints $'CapPrm:\t0000008000001000' cat "/proc/$(property MainPID)/status"; }

note_clean_state() { found=$(kernel_state); }
is_clean() { diff <(echo "$found") <(kernel_state); }
stops_clean() { ! is_clean && systemctl stop fairway && is_clean; }
