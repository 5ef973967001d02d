#!/bin/busybox sh
# The first process of the virtual machine. It runs the chosen recipes, and writes what they kept to
# its only disk as a tar stream.

# disks COUNT SIZE: blank disks, /dev/loop1 and so on. $DISKS lists them.
disks() {
  DISKS=
  for number in $(seq "$1"); do
    truncate -s "$2" "/disks/dev$number.img"
    /host/losetup "/dev/loop$number" "/disks/dev$number.img"
    DISKS="$DISKS /dev/loop$number"
  done
}

# write PATTERN DEVICE [KIB] [BLOCK]: old, new, newer or crumbs, over the first KIB of the device or
# all of it. Blocks of zeros are left out, so all patterns but the first only change some.
write() {
  local bytes=$((${3:-$(blockdev --getsize64 "$2") / 1024} * 1024))
  /host/dd if="/patterns/$1" of="$2" bs="${4:-4096}" count=$bytes iflag=count_bytes \
    oflag=direct conv=sparse,notrunc,fsync status=none
}

# fill DEVICE [KIB]: the old pattern, quickly.
fill() {
  write old "$1" "$2" 256K
}

# unplug NUMBER: the disk fails from now on, and is kept as it was until now.
unplug() {
  /host/cp --sparse=always "/disks/dev$1.img" /unplugged/
  truncate -s 0 "/disks/dev$1.img"
  /host/losetup --set-capacity "/dev/loop$1"
}

# replug NUMBER
replug() {
  /host/cp --sparse=always "/unplugged/dev$1.img" /disks/
  rm "/unplugged/dev$1.img"
  /host/losetup --set-capacity "/dev/loop$1"
}

# throttle KIB: how much rebuilds and reshapes do in a second.
throttle() {
  echo "$1" >/proc/sys/dev/raid/speed_limit_min
  echo "$1" >/proc/sys/dev/raid/speed_limit_max
}

# keep SAMPLE: the disks as they are. While they are in use, that is what a power cut would leave.
keep() {
  mkdir -p "/kept/$1"
  /host/cp --sparse=always /disks/* "/kept/$1"
  find /unplugged -type f -exec /host/cp --sparse=always {} "/kept/$1" \;
}

# keep_content SAMPLE NAME DEVICE: what Linux reads from the device.
keep_content() {
  mkdir -p "/kept/$1"
  /host/dd if="$3" of="/kept/$1/$2.read" bs=256K iflag=direct conv=sparse status=none
}

clean_up() {
  for stop in /sys/block/bcache*/bcache/stop /sys/fs/bcache/*/stop; do
    [ -e "$stop" ] && echo 1 >"$stop" && sleep 1
  done
  mdadm --stop --scan --quiet
  dmsetup remove_all
  /host/losetup --detach-all
  rm -rf /disks/* /unplugged/* /dev/vg
  echo 200000 >/proc/sys/dev/raid/speed_limit_max
  echo 1000 >/proc/sys/dev/raid/speed_limit_min
}

/bin/busybox --install -s /bin
export PATH=/host:/bin DM_DISABLE_UDEV=1 MDADM_NO_UDEV=1 LVM_SUPPRESS_FD_WARNINGS=1
mkdir -p /dev /proc /sys /run /tmp /etc/lvm /disks /unplugged /kept
mount -t devtmpfs none /dev
mount -t proc none /proc
mount -t sysfs none /sys
for module in /modules/*; do insmod "$module"; done
for file in /recipes/*; do . "$file"; done

for recipe in $(cat /chosen); do
  echo "$recipe, at $(cut -d ' ' -f 1 /proc/uptime) s"
  (set -ex; "recipe_$recipe") >/tmp/log 2>&1
  if [ $? != 0 ]; then
    touch "/kept/$recipe.failed"
    echo "$recipe FAILED"
    tail -n 12 /tmp/log
    dmesg | tail -n 5
  fi
  clean_up
done
/host/tar --sparse --blocking-factor=512 -cf /dev/vda -C / kept
sync
reboot -f
