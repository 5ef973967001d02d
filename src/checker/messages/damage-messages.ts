import { COPY_AND_REPAIR, type MessageKind } from "./message-kind.ts";

/** What Linux and btrfs-progs say of blocks, data and space. The first that matches counts. */
export const damageMessages: readonly MessageKind[] = [
  {
    patterns: [/parent transid verify failed|ignoring transid failure/],
    meaning:
      "A tree block is not of the generation that its parent expects. Usually a drive or a USB bridge lost writes that it had called safe, at a power cut or a reset. If the block is newer than expected, two systems may have had the disk mounted, as after hibernation.",
    actions: COPY_AND_REPAIR,
    problems: ["parent-transid", "two-writers", "split-brain"],
  },
  {
    patterns: [/write time tree block corruption/],
    meaning:
      "A tree block went wrong in memory, and Linux refused to write it. The disk is most likely sound. Test the machine's memory before anything else.",
    actions: ["check"],
  },
  {
    patterns: [/corrupt leaf.*(?:invalid root flags|unknown incompat flags)/],
    meaning:
      "An item has flags that Linux does not know. A drive from a Synology NAS has them throughout, which is no damage. Otherwise a bit has flipped.",
    actions: ["check", "restore"],
    problems: ["vendor-format", "item-flags"],
  },
  {
    patterns: [
      /corrupt (?:leaf|node)|read time tree block corruption|bad key order/,
      /incorrect offsets \d+|slot offset bad|unexpected item end/,
    ],
    meaning:
      "A tree block's checksum is right and its content is impossible, so it was already wrong when it was written. The usual cause is bad memory; test that before any repair. It can also be an old fault that only a newer kernel looks for.",
    actions: COPY_AND_REPAIR,
    problems: ["key-order", "item-value"],
  },
  {
    patterns: [/read error corrected|fixed up error at logical/],
    meaning:
      "One copy was bad, and Linux has rewritten it from a good one. Nothing is lost. Many of these point at a failing device, or at one that dropped out for a while.",
    actions: ["smart", "check-data"],
    problems: ["mirror-damaged", "data-copy-damaged"],
  },
  {
    patterns: [
      /checksum verify failed on|checksum\/header error|csum didn't match/,
      /(?:checksum|i\/o|header) error at logical.*metadata|tree block \d+ mirror \d+ has bad/,
    ],
    meaning:
      "A copy of a tree block fails its checksum: it was overwritten, half written, or changed on the disk. If another copy is good, nothing is lost.",
    actions: COPY_AND_REPAIR,
    problems: ["block-unreadable", "mirror-damaged"],
  },
  {
    patterns: [
      /bad tree block|bytenr mismatch|bad fsid on (?:block|logical)|fsid mismatch/,
      /level verify failed|first key mismatch|parent transid mismatch|owner mismatch/,
      /child eb corrupted/,
    ],
    meaning:
      "Where a tree block should be, there is another block or none at all. Zeros (have 0) mean a lost write or a discard, and anything else that the place was written over.",
    actions: COPY_AND_REPAIR,
    problems: ["block-unreadable", "block-mismatch"],
  },
  {
    patterns: [
      /csum failed|checksum error at logical|i\/o error at logical|unable to fixup/,
      /mirror \d+ bytenr \d+ csum|unrepaired sectors detected|uncorrectable errors/,
    ],
    meaning:
      "File data does not match its checksum, or cannot be read. Linux uses another copy if there is one, and otherwise returns an I/O error. The cause is the drive, its cable or bad memory, or a virtual machine that writes with direct I/O. A check of the data names the files.",
    actions: ["check-data", "restore", "repair-data"],
    problems: ["data-damaged", "data-copy-damaged"],
  },
  {
    patterns: [/no csum found for inode|csum hole found|some csum missing|csum exists for/],
    meaning: "The checksums and the files disagree about which data has checksums.",
    actions: COPY_AND_REPAIR,
    problems: ["checksum-missing", "checksum-surplus"],
  },
  {
    patterns: [
      /errno=-28|\(error -28\)|no space left|enospc/,
      /space_info \S+ .*is full|failed to (?:resume balance|recover relocation): -28/,
    ],
    meaning:
      "btrfs ran out of space, which it can do while df shows some: metadata has chunks of its own, and may find no room for another. That damages nothing. A check says whether it is so, and how to make room.",
    actions: ["check"],
    problems: ["metadata-full"],
    needsContext: true,
  },
  {
    patterns: [/has no corresponding block group/],
    meaning:
      "The free space tree lists a block group that is gone. Most versions of mkfs leave such entries behind, and those do no harm.",
    actions: ["check", "rebuild"],
    problems: ["free-space-leftover", "free-space-stray"],
  },
  {
    patterns: [
      /failed to load free space cache|wrong amount of free space|csum mismatch on free space/,
      /(?:free space inode|space cache) generation .* (?:did|does) not match/,
    ],
    meaning:
      "The old kind of free space cache is out of date. Linux builds it anew by itself, and no file is affected.",
    actions: ["clear-space-cache"],
  },
  {
    patterns: [
      /incorrect extent count|missing free space info|cache appears valid but isn't/,
      /there is no free space entry|free space info recorded|wanted (?:offset|bytes) \d+, found/,
      /in (?:__)?(?:btrfs_)?(?:add_to|remove_from)_free_space_tree/,
    ],
    meaning:
      "The record of free space disagrees with what is in use, so Linux could write over data. A repair derives it anew.",
    actions: COPY_AND_REPAIR,
    problems: ["free-space-in-use", "free-space-count"],
  },
  {
    patterns: [
      /unable to find ref byte nr|ref mismatch on|backpointer mismatch|owner ref check failed/,
      /(?:data|tree) (?:backref|extent).* (?:not found|no backref|mismatch)|incorrect (?:local|global) backref/,
      /errors found in extent allocation tree|extent item .* not found|bad extent \[/,
      /in (?:__btrfs_free_extent|__btrfs_inc_extent_ref|(?:btrfs_)?run_delayed_refs)\S* errno=-(?:2|17|117)\b/,
    ],
    meaning:
      "The extent tree, which counts the references to each block, disagrees with the trees that hold them. The files can be read all the same, but a write may turn the filesystem read-only. A repair derives the extent tree anew.",
    actions: COPY_AND_REPAIR,
    problems: ["backref-missing", "backref-mismatch"],
  },
  {
    patterns: [
      /root \d+ inode \d+ errors|unresolved ref dir|errors found in (?:fs roots|root refs)/,
      /failed to delete reference to|inode mode mismatch with dir|could not do orphan cleanup/,
    ],
    meaning:
      "The records of a file or of its name disagree. Each is stored more than once, so nearly always the right value can be worked out.",
    actions: COPY_AND_REPAIR,
    problems: ["name-incomplete", "inode-nlink"],
  },
  {
    patterns: [/counts for qgroup id|qgroup (?:generation mismatch|marked inconsistent)/],
    meaning:
      "The quota numbers are out of date. No file is affected, and `btrfs quota rescan` on the mounted filesystem counts them anew.",
    actions: ["check"],
    problems: ["quota-usage", "quota-rescan-due"],
  },
  {
    patterns: [
      /forced read-?only|transaction aborted|aborting transaction|errno=-\d+/,
      /skipping commit of aborted|remounting read-write after error/,
    ],
    meaning:
      "Linux met an error that it could not get past, and stopped writing so as to keep the last commit safe. The first error in the log is the cause.",
    actions: ["check", "restore"],
    isEffect: true,
    needsContext: true,
  },
  {
    patterns: [/structure needs cleaning|input\/output error/],
    meaning:
      "A program was refused because Linux met damage or a failing device. dmesg has the details, and a check names the files.",
    actions: ["check-data", "restore"],
    isEffect: true,
    needsContext: true,
  },
  {
    patterns: [/\bBTRFS:? (?:error|critical|alert|emergency)\b/],
    meaning: "This error is not one of those known here. A check says whether anything is damaged.",
    actions: ["check"],
    isEffect: true,
  },
];
