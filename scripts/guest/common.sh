# shellcheck shell=bash disable=SC2034
# Shared by the scripts on the host's side of the guest.

SCRIPTS=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
PROJECT=${SCRIPTS%/*}
# The kernel modules that the guest loads as it boots.
MODULES=(
  virtio_pci 9pnet_virtio 9p overlay nfit nd_pmem dax_pmem device_dax ext4
  nd_e820 virtio_pmem dm_mod brd fuse
)
# Named after the modules, so that a kernel unpacked for another list is not taken for this one.
KERNEL_DIR=${XDG_CACHE_HOME:-$HOME/.cache}/remanent/guest-kernel-$(cksum <<<"${MODULES[*]}" | cut -d' ' -f1)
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
