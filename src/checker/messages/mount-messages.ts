import { COPY_AND_REPAIR, type MessageKind } from "./message-kind.ts";

/** Why a filesystem does not open: its devices, its superblock and its first trees. */
export const mountMessages: readonly MessageKind[] = [
  {
    patterns: [
      /replace without active item|replace devid present without/,
      /found replace target device without/,
    ],
    meaning:
      "The target of a `btrfs replace` that is no longer running is still attached. The filesystem itself is most likely sound. A check of all the devices says which one to unplug or erase.",
    actions: ["check"],
    problems: ["replace-abandoned"],
  },
  {
    patterns: [
      /cannot mount because device replace operation is ongoing/,
      /(?:srcdev|tgtdev) \(devid \d+\) is missing/,
      /failed to (?:init|resume) dev_replace|cannot continue dev_replace/,
    ],
    meaning:
      "A `btrfs replace` was under way, and its old or its new device is not there. The old device keeps all its data until the end.",
    actions: ["check", "restore"],
    problems: ["replacement-missing", "replacement-source"],
  },
  {
    patterns: [
      /devid \d+ uuid \S+ (?:is )?missing|device \d+ is missing|some devices missing/,
      /too many missing devices|missing \d+ devices?, max tolerance|failed to find fsid/,
    ],
    meaning:
      "The filesystem spans a device that Linux has not found. It may be unplugged, locked, not yet scanned or dead. Give all the devices that you have.",
    actions: ["show-devices", "check", "restore"],
    problems: ["device-missing"],
  },
  {
    patterns: [
      /duplicate device \S+ devid|already registered with a higher generation/,
      /system call failed: file exists/,
    ],
    meaning:
      "Two devices have the same number in one filesystem: a clone, or a disk that was replaced. Linux may take either, so attach only one.",
    actions: ["check"],
    problems: ["replace-superseded"],
  },
  {
    patterns: [/unknown filesystem type '(?:linux_raid_member|LVM2_member|crypto_LUKS|bcache)'/],
    meaning:
      "The device holds a container, such as md RAID, LVM or LUKS, and any btrfs lies inside that. Give the whole drives, and assemble nothing.",
    actions: ["check", "restore"],
  },
  {
    patterns: [/more filesystems detected|ambivalent (?:probing )?result/],
    meaning:
      "The device bears the signatures of two formats. A check says whether the other is in use, or only left over.",
    actions: ["check"],
    problems: ["stray-signature", "foreign-format"],
  },
  {
    patterns: [
      /no valid (?:btrfs|FS) found|bad magic on superblock|can't read superblock/,
      /superblock checksum mismatch|superblock bytenr \d+ is larger|not a btrfs filesystem/,
    ],
    meaning:
      "No valid superblock is where it should be. The start of the device was overwritten or cannot be read, the partition starts elsewhere, or this is the wrong device. The spare copies are found without a flag.",
    actions: ["check", "restore", "super-recover"],
    problems: ["superblock-damaged", "start-overwritten", "partition-misplaced"],
  },
  {
    patterns: [
      /(?:unsupported optional|unknown (?:incompat|compat_ro)|unsupported compat_ro) features/,
      /unsupported option features|unsupported checksum algorithm/,
      /unrecognized or unsupported super flag|zoned block devices support is not enabled/,
    ],
    meaning:
      "The superblock asks for a feature that this kernel or tool lacks. Either a newer one or a vendor's made the filesystem, or btrfstune was interrupted, or a bit has flipped.",
    actions: ["check", "restore"],
    problems: ["feature-unknown", "feature-stray", "conversion-unfinished"],
  },
  {
    patterns: [/sectorsize \d+ not (?:yet )?supported/],
    meaning:
      "The filesystem was made on a machine with another page size, and this kernel cannot mount it. That is no damage.",
    actions: ["restore"],
  },
  {
    patterns: [/super_total_bytes \d+ mismatch|super_num_devices \d+ mismatch/],
    meaning:
      "The superblock's totals disagree with the list of devices, often after a resize or the removal of a device. No file is affected.",
    actions: ["check", "fix-device-size", "repair"],
    problems: ["superblock-total-bytes", "superblock-device-count"],
  },
  {
    patterns: [
      /superblock contains fatal errors|but it has invalid members|block-group-tree feature requires/,
      /dev_item UUID does not match|unequal nodesize\/sectorsize|super block corruption/,
    ],
    meaning: "The superblock's checksum is right, but it holds a value that cannot be.",
    actions: COPY_AND_REPAIR,
    problems: ["superblock-field"],
  },
  {
    patterns: [/qgroup rescan init failed/],
    meaning:
      "A quota rescan is marked as running where none can run, so the mount fails or hangs. No file is affected.",
    actions: ["check", "repair"],
    problems: ["quota-rescan-impossible"],
  },
  {
    patterns: [
      /failed to (?:read|recover) log tree|couldn't (?:read|setup) (?:tree log|log) root/,
      /in btrfs_(?:replay_log|recover_log_trees)|log replay (?:failed|required on RO media)/,
    ],
    meaning:
      "The log cannot be replayed. It holds only what was fsynced since the last commit, as a rule less than 30 seconds of work, and dropping it loses nothing else.",
    actions: ["check", "restore", "zero-log"],
    problems: ["log-unusable"],
  },
  {
    patterns: [
      /(?:failed to|cannot|couldn't) read (?:the )?(?:chunk (?:root|tree)|system array)/,
      /unable to find (?:logical|chunk map)|couldn't map the block|no mapping for \d+/,
      /invalid mapping for \d+/,
    ],
    meaning:
      "The chunk tree, which says where each address lies on the devices, cannot be read or lacks an entry. A device that is missing is the commonest cause, so give them all. Otherwise the map is rebuilt from other records.",
    actions: ["check", "restore", "chunk-recover"],
    problems: ["device-missing", "chunk-map-lost"],
  },
  {
    patterns: [
      /failed to verify dev extents|dev extent .*(?:beyond device|doesn't have corresponding)/,
      /has missing dev extent|doesn't have corresponding block group|has no related chunk/,
    ],
    meaning:
      "The records of which space each chunk takes disagree. A repair derives them anew, and no file depends on them.",
    actions: COPY_AND_REPAIR,
    problems: ["device-extent-mismatch", "block-group-missing"],
  },
  {
    patterns: [
      /failed to read block groups|(?:couldn't|could not|cannot) setup (?:extent|csum|device|free space) tree/,
      /failed to load root (?:extent|csum|free space)/,
    ],
    meaning:
      "One of the trees that keep the filesystem's books cannot be read. The files can be read without it, and a repair builds it anew.",
    actions: COPY_AND_REPAIR,
    problems: ["block-unreadable"],
  },
  {
    patterns: [
      /(?:failed to|cannot|couldn't|could not) read (?:the )?(?:tree root|fs tree|root \()/,
      /couldn't setup .* tree/,
    ],
    meaning:
      "The top of a tree cannot be read, so nothing below it can be found the usual way. Older roots and a scan are tried without a flag, and as a rule the files are still there.",
    actions: COPY_AND_REPAIR,
    problems: ["block-unreadable", "root-missing"],
  },
  {
    patterns: [
      /open[_ ]ctree failed|(?:cannot|couldn't) open file system|could not open root/,
      /unable to open ctree|wrong fs type, bad option, bad superblock/,
    ],
    meaning:
      "This only says that the filesystem could not be opened. The lines before it in dmesg say why, and so does a check.",
    actions: ["check", "restore"],
    isEffect: true,
  },
];
