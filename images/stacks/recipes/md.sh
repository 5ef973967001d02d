MD=/sys/block/md0/md

# array MEMBERS SPARE_DISKS FLAG...: /dev/md0, on blank disks, which are in sync as they are.
array() {
  local members=$1 spares=$2
  shift 2
  disks $((members + spares)) 4M
  mdadm --create /dev/md0 --run --assume-clean --raid-devices="$members" "$@" \
    $(echo $DISKS | cut -d " " -f "1-$members")
}

# keep_array SAMPLE: fills the array, and takes it apart.
keep_array() {
  fill /dev/md0
  keep_content "$1" data /dev/md0
  mdadm --stop /dev/md0
  keep "$1"
  clean_up || true
}

# add_to_word DISK OFFSET AMOUNT
add_to_word() {
  local value=$((($(od -An -tu4 -j"$2" -N4 "$1") + $3) & 0xffffffff))
  for shift in 0 8 16 24; do printf "\\$(printf %o $((value >> shift & 255)))"; done |
    /host/dd of="$1" bs=1 seek="$2" conv=notrunc,fsync status=none
}

recipe_md_raid6() {
  for layout in ddf-zero-restart ddf-N-restart ddf-N-continue left-asymmetric-6 \
    right-asymmetric-6 left-symmetric-6 right-symmetric-6 parity-first-6 parity-first parity-last; do
    array 5 0 --level=6 --layout=$layout --chunk=8K --size=96K --data-offset=512K
    keep_array "md-raid6-$layout"
  done
}

# mdadm has no word for most layouts, so the number goes straight into the superblocks.
recipe_md_raid10() {
  for shape in 2:0x201 5:0x201 4:0x301 5:0x202 3:0x10201 5:0x10301 4:0x10202 \
    5:0x20201 7:0x20301 5:0x40201 7:0x40301 5:0x50201; do
    array "${shape%:*}" 0 --level=10 --layout=n2 --chunk=8K --size=208K --data-offset=512K
    mdadm --stop /dev/md0
    for disk in $DISKS; do
      for field in 76 216; do add_to_word "$disk" $((4096 + field)) $((${shape#*:} - 0x102)); done
    done
    mdadm --assemble /dev/md0 $DISKS
    keep_array "md-raid10-${shape%:*}-${shape#*:0x}"
  done
}

# before_reshape SAMPLE
before_reshape() {
  fill /dev/md0
  keep_content "$1" data /dev/md0
  echo frozen >$MD/sync_action
}

# move_data SECTOR: where the data areas are to start.
move_data() {
  for member in $MD/dev-*; do echo "$1" >"$member/new_offset"; done
}

# reshape_to SECTORS
reshape_to() {
  echo "$1" >$MD/sync_max
  [ "$(cat $MD/sync_action)" = reshape ] || echo reshape >$MD/sync_action
  for _ in $(seq 50); do
    [ "$(cut -d ' ' -f 1 $MD/sync_completed)" -ge "$1" ] && break
    sleep 0.1
  done
  sleep 0.3
}

# keep_reshape SAMPLE SECTORS
keep_reshape() {
  reshape_to "$2"
  keep "$1"
  clean_up || true
}

small="--chunk=16K --size=256K"
roomy="--data-offset=512K"

recipe_md_growing() {
  array 3 1 --level=5 $small $roomy
  before_reshape md-growing
  mdadm /dev/md0 --add /dev/loop4
  move_data 768
  echo 4 >$MD/raid_disks
  keep_reshape md-growing 192

  array 3 1 --level=5 $small --metadata=0.90
  before_reshape md-growing-in-place
  mdadm /dev/md0 --add /dev/loop4
  echo 4 >$MD/raid_disks
  keep_reshape md-growing-in-place 192
}

recipe_md_reshapes() {
  array 4 0 --level=5 $small $roomy
  echo 512 >$MD/array_size
  before_reshape md-shrinking
  echo backwards >$MD/reshape_direction
  move_data 1280
  echo 3 >$MD/raid_disks
  keep_reshape md-shrinking 256

  array 4 0 --level=6 $small $roomy
  before_reshape md-rechunking
  echo backwards >$MD/reshape_direction
  move_data 1280
  echo 32768 >$MD/chunk_size
  echo 1 >$MD/layout
  keep_reshape md-rechunking 256

  array 3 1 --level=5 $small $roomy
  echo raid6 >$MD/level
  before_reshape md-releveling
  mdadm /dev/md0 --add /dev/loop4
  move_data 768
  echo 2 >$MD/layout
  keep_reshape md-releveling 256
}

# RAID10 records its position only every ten seconds.
recipe_md_raid10_growing() {
  array 4 1 --level=10 $small $roomy
  before_reshape md-raid10-growing
  mdadm /dev/md0 --add /dev/loop5
  move_data 768
  echo 5 >$MD/raid_disks
  reshape_to 256
  sleep 11
  keep_reshape md-raid10-growing 512
}

recipe_md_histories() {
  for format in 0.90 1.2; do
    array 2 0 --level=1 --size=512K --metadata=$format
    fill /dev/md0
    mdadm --stop /dev/md0
    mdadm --assemble --run /dev/md0 /dev/loop1
    write new /dev/md0
    keep_content "md-dropped-$format" data /dev/md0
    keep "md-dropped-$format"
    mdadm --stop /dev/md0
    sleep 1
    mdadm --assemble --run /dev/md0 /dev/loop2
    write newer /dev/md0
    keep_content "md-split-$format" data /dev/md0
    mdadm --stop /dev/md0
    keep "md-split-$format"
    clean_up || true
  done
}
