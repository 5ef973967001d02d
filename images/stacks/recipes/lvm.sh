# group COUNT: the volume group "vg" on so many disks, with extents of 256 KiB from 1 MiB on.
group() {
  cat >/etc/lvm/lvm.conf <<END
devices { obtain_device_list_from_udev = 0 filter = ["a|loop|", "r|.*|"] hints = "none" }
activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
global { use_lvmpolld = 0 notify_dbus = 0 thin_check_executable = "" cache_check_executable = "" }
allocation { wipe_signatures_when_zeroing_new_lvs = 0 }
backup { backup = 0 archive = 0 }
END
  disks "$1" 32M
  lvm vgcreate --physicalextentsize 256k vg $DISKS
}

# create NAME FLAG...
create() {
  lvm lvcreate --yes --name "$@"
}

# keep_volumes SAMPLE VOLUME...
keep_volumes() {
  local sample=$1
  shift
  keep "$sample"
  for volume; do keep_content "$sample" "$volume" "/dev/vg/$volume"; done
}

await_sync() {
  while dmsetup status | grep -Eq ' raid .* (resync|recover|reshape) | raid [^ ]+ [0-9]+ A*a'; do
    sleep 0.3
  done
}

recipe_lvm_levels() {
  group 5
  create raid0 --type raid0 -i 3 -I 16k -L 768k vg
  create raid0_meta --type raid0_meta -i 2 -I 16k -L 512k vg
  create raid1 --type raid1 -m 2 -L 512k vg
  create raid10 --type raid10 -i 2 -I 16k -L 512k vg
  for type in raid4 raid5 raid5_ls raid5_la raid5_rs raid5_ra raid5_n \
    raid6 raid6_nr raid6_nc raid6_n_6 raid6_ls_6 raid6_la_6 raid6_rs_6 raid6_ra_6; do
    create $type --type $type -i 3 -I 16k -L 768k vg
  done
  await_sync
  for volume in /dev/vg/*; do fill "$volume"; done
  lvm vgchange --activate n
  keep lvm-levels
}

recipe_lvm_reshape() {
  group 4
  create data --type raid5 -i 2 -I 16k -L 1m vg
  await_sync
  fill /dev/vg/data
  lvm lvconvert --yes --stripes 3 vg/data
  sleep 2
  await_sync
  keep_volumes lvm-reshaped data
}

# The power fails once the superblock has recorded some progress.
recipe_lvm_reshaping() {
  group 4
  create data --type raid5 -i 2 -I 16k -L 6m vg
  await_sync
  fill /dev/vg/data
  keep_content lvm-reshaping data /dev/vg/data
  throttle 300
  lvm lvconvert --yes --stripes 3 vg/data
  while [ "$(od -A n -t u4 -j $((1048576 + 64)) -N 4 /disks/dev1.img)" -eq 0 ]; do sleep 0.2; done
  throttle 1
  sleep 1
  keep lvm-reshaping
  throttle 200000
}

# The first disk fails, and the others go on. Later the mirror is used with that disk alone.
recipe_lvm_failed() {
  group 3
  create mirror --type raid1 -m 1 -L 512k vg /dev/loop1 /dev/loop2
  create parity --type raid5 -i 2 -I 16k -L 512k vg
  await_sync
  for volume in mirror parity; do fill /dev/vg/$volume; done
  sleep 1
  unplug 1
  for volume in mirror parity; do write new /dev/vg/$volume; done
  sleep 1
  keep_volumes lvm-failed mirror parity
  dmsetup remove_all
  replug 1
  unplug 2
  lvm lvchange --activate y --activationmode degraded vg/mirror
  write newer /dev/vg/mirror
  sleep 1
  keep_volumes lvm-diverged mirror
}

# The power fails while the first leg is rebuilt.
recipe_lvm_rebuilding() {
  group 2
  create data --type raid1 -m 1 -L 24m vg
  await_sync
  fill /dev/vg/data 512
  throttle 1
  lvm lvchange --yes --rebuild /dev/loop1 vg/data
  keep_volumes lvm-rebuilding data
}

recipe_lvm_mirror() {
  group 3
  create logged --type mirror -m 1 --regionsize 64k -L 512k vg /dev/loop1 /dev/loop2 /dev/loop3
  create unlogged --type mirror -m 1 --mirrorlog core -L 512k vg /dev/loop1 /dev/loop2
  for volume in logged unlogged; do fill /dev/vg/$volume; done
  lvm vgchange --activate n
  keep lvm-mirror
}

# LVM would give so small a volume a journal of one section, so the first leg is formatted again.
recipe_lvm_integrity() {
  group 2
  create data --type raid1 -m 1 --raidintegrity y -L 512k vg
  await_sync
  fill /dev/vg/data
  lvm vgchange --activate n
  dmsetup create origin --table "0 1024 linear /dev/loop1 2560"
  dmsetup create tags --table "0 16384 linear /dev/loop1 3584"
  /host/dd if=/dev/zero of=/dev/mapper/tags bs=4096 count=1 oflag=direct
  dmsetup create leg --table "0 1024 integrity /dev/mapper/origin 0 4 J 4 recalculate \
    meta_device:/dev/mapper/tags internal_hash:crc32c journal_sectors:900"
  for pattern in newer new newer old; do write $pattern /dev/mapper/leg 448; done
  write newer /dev/mapper/leg
  write new /dev/mapper/leg
  keep lvm-integrity
  keep_content lvm-integrity data /dev/mapper/leg
}

# Of three segments, the first has been moved and the second is on its way. Then all three change.
recipe_lvm_moving() {
  group 2
  create data -L 512k vg /dev/loop1:0-1
  lvm lvextend -L +512k vg/data /dev/loop1:4-5
  lvm lvextend -L +512k vg/data /dev/loop1:8-9
  fill /dev/vg/data
  lvm pvmove --interval +5 /dev/loop1 /dev/loop2 &
  until head -c 65536 /disks/dev2.img | grep -q 'extents_moved = 2'; do sleep 0.3; done
  sleep 2
  kill -9 $!
  write new /dev/vg/data
  keep_volumes lvm-moving data
}

recipe_lvm_thin() {
  group 1
  create base -L 512k vg
  fill /dev/vg/base
  lvm lvchange --activate n --permission r vg/base
  create pool --type thin-pool -L 24m --chunksize 64k --poolmetadatasize 2m --poolmetadataspare n vg
  create data --thin -V 32m vg/pool
  fill /dev/vg/data 1024
  # More chunks than one leaf maps.
  /host/dd if=/dev/zero of=/dev/vg/data bs=1M seek=4 count=17 oflag=direct
  /host/dd if=/patterns/old of=/dev/vg/data bs=64K seek=400 count=1 oflag=direct
  create before --snapshot --setactivationskip n vg/data
  write new /dev/vg/data 2048
  blkdiscard -o 262144 -l 131072 /dev/vg/data
  create outer --snapshot --thinpool pool vg/base
  lvm lvextend -L 1m vg/outer
  write new /dev/vg/outer
  keep_volumes lvm-thin data before outer
  # A merge into a volume that is in use waits for its next activation.
  lvm lvconvert --merge vg/before 3</dev/vg/data
  keep lvm-thin-merging
  lvm vgchange --activate n
  lvm lvchange --activate y vg/data
  keep_content lvm-thin-merging data /dev/vg/data
}

recipe_lvm_snapshot() {
  group 1
  create data -L 1536k vg
  fill /dev/vg/data
  create before --snapshot -L 2m vg/data
  create overrun --snapshot -L 256k vg/data
  write new /dev/vg/data
  create changed --snapshot --chunksize 16k -L 2m vg/data
  write newer /dev/vg/changed
  # More chunks than one table lists.
  write crumbs /dev/vg/data 1280
  create sparse --type snapshot --virtualsize 1m -L 512k vg
  write new /dev/vg/sparse
  keep_volumes lvm-snapshot data before changed sparse
  lvm lvremove --yes vg/overrun vg/changed vg/sparse
  keep_content lvm-merging data /dev/vg/before
  lvm lvconvert --merge vg/before 3</dev/vg/data
  keep lvm-merging
}

# cached SAMPLE MODE FORMAT pool|vol: the volume lies on the first disk, and its cache on the second.
cached() {
  create data -L 1m vg /dev/loop1
  fill /dev/vg/data
  local flags="--chunksize 32k --cachemode $2 --cachemetadataformat $3"
  if [ "$4" = pool ]; then
    create fast --type cache-pool -L 2m --poolmetadataspare n $flags vg /dev/loop2
  else
    create fast -L 12m vg /dev/loop2
  fi
  lvm lvconvert --yes --type cache "--cache$4" fast $flags vg/data
  for round in 1 2 3 4; do
    /host/dd if=/dev/vg/data of=/dev/null bs=32K count=24 iflag=direct
    sleep 0.3
  done
  # Or Linux would write the dirty blocks back at once.
  dmsetup message vg-data 0 migration_threshold 0
  write new /dev/vg/data
  keep_volumes "$1-cut" data
  keep_content "$1" data /dev/vg/data
  lvm vgchange --activate n
  keep "$1"
}

recipe_lvm_cache1() {
  group 2
  cached lvm-cache1 writeback 1 pool
}

recipe_lvm_cache2() {
  group 2
  cached lvm-cache2 writeback 2 pool
}

recipe_lvm_cachevol() {
  group 2
  cached lvm-cachevol writeback 2 vol
}

recipe_lvm_writethrough() {
  group 2
  cached lvm-writethrough writethrough 2 pool
}

recipe_lvm_writecache() {
  group 2
  create data -L 1m vg /dev/loop1
  fill /dev/vg/data
  create fast -L 8m --activate n vg /dev/loop2
  lvm lvconvert --yes --type writecache --cachevol fast vg/data
  write new /dev/vg/data
  write newer /dev/vg/data
  keep_volumes lvm-writecache data
}
