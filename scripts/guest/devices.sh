# shellcheck shell=bash
# Inside the guest: preparing devices for a scenario. Whatever they held is lost.

# No udev runs here, so dmsetup must make the device files itself.
export DM_DISABLE_UDEV=1

# namespace REGION fsdax|devdax: prints the region's device, in that mode and with no bad blocks.
namespace() {
  local region=/sys/bus/nd/devices/region$1 pattern paths
  [[ $2 == fsdax ]] && pattern="$region/*/block/pmem$1" || pattern="$region/dax*/dax$1.*"
  # Injected bad blocks last until the disk is set up again.
  if ! paths=$(compgen -G "$pattern") || grep -qs . "$paths/badblocks"; then
    ndctl create-namespace --force --reconfig "namespace$1.0" --mode "$2" --map mem >/dev/null &&
      paths=$(compgen -G "$pattern") || return
  fi
  echo "/dev/${paths##*/}"
}

# make_ext4 DEVICE: small, because zeroing a journal and inode tables is slow under emulation.
make_ext4() {
  mkfs.ext4 -q -F -b 4096 -N 64 -J size=4 -E nodiscard "$1" 128M >/dev/null
}

# mount_dax DEVICE DIRECTORY: mounts a new file system.
mount_dax() {
  make_ext4 "$1"
  mkdir -p "$2"
  mount -t ext4 -o dax=always "$1" "$2"
}

# concatenate NAME FIRST_SECTOR DEVICE...: joins 64 MiB of each device as /dev/mapper/NAME.
concatenate() {
  local name=$1 first=$2 sectors=131072 start=0 member
  shift 2
  for member; do
    echo "$start $sectors linear $member $first"
    start=$((start + sectors))
  done | dmsetup create "$name"
}

# mount_fuse BACKING DIRECTORY: shows a new tmpfs at BACKING through FUSE with direct_io.
mount_fuse() {
  mkdir -p "$1" "$2"
  mount -t tmpfs -o size=2G backing "$1"
  bindfs -o direct_io "$1" "$2"
  # The daemon would otherwise outlive the scenario, and keep its mounts.
  trap 'umount --lazy --all --types fuse' EXIT
}
