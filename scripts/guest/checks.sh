# shellcheck shell=bash
# Inside the guest: assertions on what the command line does to the pool at $pool.

export LC_ALL=C
pool=''

fail() {
  echo "FAILED${pool:+ on $pool}: $*" >&2
  exit 1
}

# run VERB [ARGUMENT]...
run() {
  remanent "$1" "$pool" "${@:2}" || fail "$1 exited with $?"
}

# expect OUTPUT VERB [ARGUMENT]...
expect() {
  local wanted=$1 output
  shift
  output=$(run "$@") || exit
  [[ $output == "$wanted" ]] || fail "$* gave '${output:0:200}', not '${wanted:0:200}'"
}

# expect_refusal TEXT VERB [ARGUMENT]...: an orderly error, not a signal, whose message has TEXT.
expect_refusal() {
  local wanted=$1 verb=$2 message status=0
  shift 2
  message=$(remanent "$verb" "$pool" "$@" 2>&1 >/dev/null) || status=$?
  [[ $status == 2 && $message == *"$wanted"* ]] ||
    fail "$verb exited with $status and '$message', not with 2 and '$wanted'"
  echo "$message"
}

# expect_report MEDIUM DURABILITY noted|silent
expect_report() {
  local info note='"[^"]'
  [[ $3 == noted ]] || note=null
  info=$(run info --json) || exit
  [[ $info =~ \"medium\":\ ?\"$1\" && $info =~ \"durability\":\ ?\"$2\" &&
    $info =~ \"durability_note\":\ ?$note ]] || fail "expected $*, but info says: $info"
}

# load_rows MAP FILE [OPTION]...
load_rows() {
  run load "$1" "$2" --key id --value value "${@:3}" >/dev/null
}

# expect_rows MAP FILE: the map holds just the rows of a file that is sorted by key.
expect_rows() {
  run scan "$1" | cmp - <(tail -n +2 "$2") || fail "map $1 differs from $2"
}

# expect_usable MEDIUM: what one process writes, the next reads.
expect_usable() {
  run put notes key "value of $pool" --medium "$1"
  expect "value of $pool" get notes key --medium "$1"
}

# freeze_writer MEDIUM: starts a load, and suspends it once it has changed the pool's header.
freeze_writer() {
  head --bytes 8192 "$pool" >"$TMPDIR/header"
  remanent load "$pool" rewritten rewrites.csv --key id --value value --medium "$1" &
  writer=$!
  while cmp --silent --bytes 8192 "$pool" "$TMPDIR/header"; do
    kill -0 "$writer" || fail "the load wrote nothing"
  done
  kill -STOP "$writer"
  grep -qF "$pool" "/proc/$writer/maps" || fail "the load ended before it could be suspended"
}

kill_writer() {
  { kill -KILL "$writer" && wait "$writer"; } 2>/dev/null || true
}
