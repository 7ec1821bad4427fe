# shellcheck shell=bash disable=SC2034
# Shared by the scripts on the host's side of the guest.

SCRIPTS=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
PROJECT=${SCRIPTS%/*}
KERNEL_DIR=${XDG_CACHE_HOME:-$HOME/.cache}/remanent/guest-kernel
PATH=$PATH:/usr/sbin:/sbin

die() {
  echo "${0##*/}: $*" >&2
  exit 2
}

# Prints the calling script's opening comment.
usage() {
  awk 'NR > 1 { if (!sub(/^# ?/, "")) exit; print }' "$0"
}

# Runs a cargo command and prints the executables from its JSON messages that match a pattern.
cargo_executables() {
  local pattern=$1 verb=$2
  shift 2
  cargo "$verb" --manifest-path "$PROJECT/Cargo.toml" --message-format=json-render-diagnostics "$@" |
    sed -n "/$pattern/"'s/.*"executable":"\([^"]*\)".*/\1/p'
}
