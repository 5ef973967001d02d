import type { MessageKind } from "./message-kind.ts";

/** What the block layer and the drivers say. These come before any fault of btrfs's own. */
export const diskMessages: readonly MessageKind[] = [
  {
    patterns: [
      /medium error|unrecovered read error|auto reallocate failed/,
      /error: \{ UNC|\(media error\)/,
    ],
    meaning:
      "The drive cannot read some of its sectors. It may be failing, and every read wears it further. Copy it once, and work on the copy.",
    actions: ["copy-disk", "smart"],
  },
  {
    patterns: [
      /(?:I\/O|critical \w+|device offline|timeout|recoverable transport) error, dev /,
      /buffer I\/O error on dev/,
      /FAILED Result: hostbyte=/,
      /rejecting I\/O to offline device|device offlined/,
    ],
    meaning:
      "A read or a write failed below btrfs: in the drive, its cable, its power supply or a USB bridge. See to those first, since no repair holds on a device that loses writes. If the errors go on, copy the drive and work on the copy.",
    actions: ["copy-disk", "smart"],
  },
  {
    patterns: [
      /\bata\d[\d.]*: (?:exception Emask|failed command|hard resetting link|SError)/,
      /\bnvme\d+: (?:I\/O .*timeout|controller is down|removing after probe failure)/,
      /uas_eh_(?:abort|device_reset)_handler/,
    ],
    meaning:
      "The drive stopped answering, and Linux had to reset it or its link. That is most often a cable, the power supply or power saving. A reset can empty the drive's write cache, which btrfs later meets as a failed transid.",
    actions: ["smart"],
  },
  {
    patterns: [/bdev .* errs: wr \d+, rd \d+/],
    meaning:
      "These are the device's error counters, which last until they are reset, so the errors may be old. wr and flush count writes that it may have lost, rd failed reads, corrupt wrong checksums, and gen outdated blocks.",
    actions: ["smart", "check-data"],
    problems: ["device-errors"],
  },
  {
    patterns: [
      /lost (?:page|super block) write due to I\/?O error/,
      /error writing primary super ?block|errors while (?:writing|submitting)/,
      /error while writing out transaction/,
    ],
    meaning:
      "A device did not take what btrfs wrote to it. Either the filesystem stays at its last commit, or a mirror has gone on without this device.",
    actions: ["smart", "check", "restore"],
    problems: ["device-stale"],
  },
  {
    patterns: [/attempt to access beyond end of device/, /device total_bytes should be at most/],
    meaning:
      "The filesystem is larger than what holds it. A partition was made smaller, or an image was not copied to its end. Give the whole disk instead of the partition, and the rest is read from beyond its end.",
    actions: ["check", "restore"],
    problems: ["partition-short", "device-truncated"],
  },
];
