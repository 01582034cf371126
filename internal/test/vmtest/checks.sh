# shellcheck shell=bash
# Runs checks and keeps their score.

if [[ $(</proc/cmdline) != */vmtest/* ]]; then
  echo "This changes the whole machine. Run scripts/vm-test, which gives it one of its own." >&2
  exit 2
fi
export SYSTEMD_PAGER='' SYSTEMD_COLORS=0

declare -i checks=0 failures=0

# check WHAT COMMAND...: a pass shows the last line that the command printed after
# "measured:", and a failure shows everything.
check() {
  local what=$1 output line figure=
  shift
  checks+=1
  if output=$("$@" 2>&1); then
    while read -r line; do
      [[ $line != measured:* ]] || figure=" (${line#measured: })"
    done <<<"$output"
    echo "ok    $what$figure"
  else
    failures+=1
    echo "FAIL  $what"
    tail -n 40 <<<"$output" | sed 's/^/        /'
  fi
}

section() { echo "== $1 [${SECONDS} s]"; }

eventually() {
  local -i deadline=$((SECONDS + 60))
  until "$@"; do
    ((SECONDS < deadline)) || return 1
    sleep 0.5
  done
}

# prints PATTERN COMMAND...: the command succeeds, and its output matches.
prints() { exits 0 "$@"; }

# exits STATUS PATTERN COMMAND...
exits() {
  local -i want=$1 status=0
  local pattern=$2 output
  shift 2
  output=$("$@" 2>&1) || status=$?
  echo "status $status: $output"
  ((status == want)) && [[ $output =~ $pattern ]]
}

untainted() { prints '^0$' cat /proc/sys/kernel/tainted || { dmesg | tail -n 39 && false; }; }

verdict() {
  if ((failures > 0)); then
    journalctl --no-pager --output=short-monotonic --unit='fairway*' | grep -vE ': (\s|goroutine |created by |[a-z./0-9]+\.\S+\(|r[a-z0-9]+ +0x|$)' | tail -n 120
    echo "FAIL: $failures of $checks checks"
    return 1
  fi
  echo "PASS: all $checks checks"
}
