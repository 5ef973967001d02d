# attach CACHE-SIZE MAKE-BCACHE-FLAG...: the last of three disks caches the others, which hold the old pattern.
attach() {
  disks 3 "$1"
  shift
  for number in 1 2; do
    truncate -s 1088K /disks/dev$number.img
    /host/losetup --set-capacity /dev/loop$number
  done
  make-bcache "$@" --cache /dev/loop3 --bdev /dev/loop1 /dev/loop2
  for disk in $DISKS; do echo "$disk" >/sys/fs/bcache/register; done
  sleep 1
  FIRST=/dev/$(ls /sys/block/loop1/holders)
  SECOND=/dev/$(ls /sys/block/loop2/holders)
  for setting in /sys/fs/bcache/*/congested_*_threshold_us; do echo 0 >"$setting"; done
  tune sequential_cutoff 0
  tune cache_mode writearound
  fill "$FIRST" 1024
  fill "$SECOND" 1024
}

tune() {
  for number in 1 2; do echo "$2" >"/sys/block/loop$number/bcache/$1"; done
}

keep_both() {
  keep "$1"
  keep_content "$1" first "$FIRST"
  keep_content "$1" second "$SECOND"
}

# Small buckets make a btree of several leaves, a journal that wraps, and a chain of generations.
recipe_bcache() {
  attach 32M --bucket 8k --block 512
  tune cache_mode writethrough
  write new "$FIRST" 1024
  keep_both bcache-clean
  tune cache_mode writeback
  tune writeback_running 0
  write crumbs "$FIRST" 1024 512
  write newer "$SECOND" 1024
  write newer "$FIRST" 1024
  # A write that passes the cache by takes the place of dirty data.
  tune cache_mode writearound
  write old "$FIRST" 48
  tune cache_mode writeback
  write new "$FIRST" 512
  keep_both bcache-dirty
}

recipe_bcache_offset() {
  attach 128M --bucket 128k --block 4k --data-offset 64
  tune cache_mode writeback
  tune writeback_running 0
  write new "$FIRST" 1024
  write newer "$FIRST" 1024
  keep_both bcache-offset
  echo 1M >"$(echo /sys/fs/bcache/*/flash_vol_create)"
  local flash=/dev/$(basename "$(dirname "$(readlink -f /sys/fs/bcache/*/volume2)")")
  write new "$flash"
  keep bcache-flash
  keep_content bcache-flash flash "$flash"
}
