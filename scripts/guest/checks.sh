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

# freeze_writer MEDIUM: starts a restore of a dump that never ends, and suspends it once it has
# changed the pool's header.
freeze_writer() {
  head --bytes 8192 "$pool" >"$TMPDIR/header"
  rm -f "$TMPDIR/dump" && mkfifo "$TMPDIR/dump"
  remanent restore "$pool" "$TMPDIR/dump" --medium "$1" &
  writer=$!
  exec {dump}>"$TMPDIR/dump"
  # More than a pipe holds, so the restore is under way once this has been taken.
  {
    printf 'remanent-dump\t1\nmap\tunfinished\thybrid\tstr\t\tstr\t\n'
    printf '\t%s\tvalue\n' {10000..19999}
  } >&"$dump"
  kill -STOP "$writer"
  ! cmp --silent --bytes 8192 "$pool" "$TMPDIR/header" || fail "the restore wrote nothing"
  grep -qF "$pool" "/proc/$writer/maps" || fail "the restore ended before it could be suspended"
}

kill_writer() {
  { kill -KILL "$writer" && wait "$writer"; } 2>/dev/null || true
  exec {dump}>&-
}
