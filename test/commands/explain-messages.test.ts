import { expect, test } from "vitest";
import { damageMessages } from "../../src/checker/messages/damage-messages.ts";
import { diskMessages } from "../../src/checker/messages/disk-messages.ts";
import { mountMessages } from "../../src/checker/messages/mount-messages.ts";
import { doctor } from "../support/cli.ts";
import { ask, askJson } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";

const ERROR = "BTRFS error (device sdb1):";
const WARNING = "BTRFS warning (device sdb1):";

/** A message, a phrase of its meaning, and a part of one of the commands. */
const MESSAGES = [
  [
    "sd 2:0:0:0: [sdc] tag#3 Sense Key : Medium Error [current]",
    "its sectors",
    "ddrescue --sparse /dev/sdc sdc.img sdc.map",
  ],
  [
    "blk_update_request: I/O error, dev sdc, sector 2048 op 0x0:(READ)",
    "below btrfs",
    "smartctl -x /dev/sdc",
  ],
  ["end_request: I/O error, dev sda, sector 63", "below btrfs", "--mapfile sda.map sda.img"],
  [
    "Buffer I/O error on dev nvme0n1p2, logical block 0, async page read",
    "below btrfs",
    "/dev/nvme0n1p2",
  ],
  ["ata3.00: failed command: WRITE FPDMA QUEUED", "reset", "smartctl -x /dev/sdX"],
  [
    `${ERROR} bdev /dev/sdd errs: wr 4, rd 0, flush 1, corrupt 0, gen 0`,
    "counters",
    "smartctl -x /dev/sdd",
  ],
  [
    `${WARNING} lost page write due to IO error on /dev/sdb1 (-5)`,
    "did not take",
    "check /dev/sdb1",
  ],
  [`${ERROR} device total_bytes should be at most 100 but found 200`, "larger", "check /dev/sdb1"],
  [`${ERROR} replace devid present without an active replace item`, "no longer running", "check"],
  [`${WARNING} tgtdev (devid 0) is missing, need to run 'btrfs dev scan'?`, "under way", "check"],
  [
    `${ERROR} devid 2 uuid 01e2081c-9c2a-4071-b9f4-e1b27e571ff5 is missing`,
    "spans",
    "filesystem show",
  ],
  ["warning, device 3 is missing", "spans", "check /dev/sdX"],
  [
    "BTRFS warning: duplicate device /dev/sdc devid 1 generation 9 scanned by udevd",
    "clone",
    "check /dev/sdc",
  ],
  ["mount: /mnt: unknown filesystem type 'linux_raid_member'.", "container", "restore"],
  [
    "mount: /mnt: more filesystems detected on /dev/sdb1; use -t <type>",
    "two formats",
    "check /dev/sdb1",
  ],
  ["No valid Btrfs found on disk.img", "spare copies", "super-recover --dry-run disk.img"],
  [`${ERROR} cannot mount because of unsupported optional features (0x4000)`, "feature", "check"],
  [`${ERROR} sectorsize 65536 not yet supported for page size 4096`, "page size", "restore"],
  [
    `${ERROR} super_total_bytes 92017859088384 mismatch with fs_devices total_rw_bytes 1`,
    "totals",
    "fix-device-size",
  ],
  [`${ERROR} superblock contains fatal errors`, "cannot be", "--repair --dry-run"],
  [`${WARNING} qgroup rescan init failed, running in simple mode`, "rescan", "--repair"],
  [
    "BTRFS: error (device dm-0) in btrfs_replay_log:2450: errno=-5 IO failure (Failed to recover log tree)",
    "30 seconds",
    "zero-log --dry-run /dev/dm-0",
  ],
  ["ERROR: cannot read chunk root", "chunk tree", "chunk-recover"],
  [`${ERROR} failed to verify dev extents against chunks: -117`, "each chunk", "--repair"],
  [`${ERROR} failed to read block groups: -5`, "books", "--repair"],
  [`${WARNING} couldn't read tree root`, "top of a tree", "restore /dev/sdb1 recovered/"],
  ["BTRFS: open_ctree failed", "only says", "check /dev/sdX"],
  [
    "mount: wrong fs type, bad option, bad superblock on /dev/mapper/vg-home,",
    "only says",
    "check /dev/mapper/vg-home",
  ],
  [
    "parent transid verify failed on 29360128 wanted 1486656 found 1486662",
    "lost writes",
    "restore",
  ],
  [
    "BTRFS error (device nvme0n1p3 state EA): parent transid verify failed on logical 30408704 mirror 1 wanted 9 found 7",
    "lost writes",
    "check /dev/nvme0n1p3",
  ],
  [`${ERROR} block=30408704 write time tree block corruption detected`, "in memory", "check"],
  [
    "BTRFS critical (device md2): corrupt leaf: root=1 block=5 slot=1, invalid root flags, have 0x400000000",
    "Synology",
    "restore /dev/md2",
  ],
  [
    "BTRFS critical (device sdb1: state EA): corrupt leaf: root=5 block=1 slot=3, bad key order",
    "bad memory",
    "check /dev/sdb1",
  ],
  [
    "BTRFS info (device sdb1): read error corrected: ino 0 off 1 (dev /dev/sdb1 sector 8)",
    "rewritten",
    "--check-data-csum",
  ],
  [
    "checksum verify failed on 21004288 found E4E3BDB6 wanted 00000000",
    "tree block fails",
    "check",
  ],
  [
    `${WARNING} checksum error at logical 4 on dev /dev/sdb1, physical 4: metadata leaf (level 0) in tree 5`,
    "tree block fails",
    "check",
  ],
  [`${ERROR} bad tree block start, mirror 1 want 30408704 have 0`, "none at all", "check"],
  [
    `${WARNING} csum failed root 5 ino 257 off 0 csum 0x8941f998 expected csum 0x1 mirror 1`,
    "File data",
    "check --check-data-csum /dev/sdb1",
  ],
  ["btrfs csum failed ino 257 off 0 csum 2566472073 private 1", "File data", "--check-data-csum"],
  ["BTRFS info (device sdb1): no csum found for inode 257 start 0", "which data", "--repair"],
  [
    "BTRFS: error (device sdb1) in __btrfs_free_extent:3066: errno=-28 No space left",
    "out of space",
    "check /dev/sdb1",
  ],
  [
    "Space key logical 1048576 length 4194304 has no corresponding block group",
    "mkfs",
    "--init-extent-tree",
  ],
  [
    `${WARNING} failed to load free space cache for block group 1, rebuilding it now`,
    "by itself",
    "clear-space-cache v1",
  ],
  [`${ERROR} incorrect extent count for 30408704; counted 3, expected 2`, "free space", "--repair"],
  [
    "BTRFS: error (device sdb1: state A) in __btrfs_free_extent:3066: errno=-2 No such entry",
    "extent tree",
    "--repair",
  ],
  ["ref mismatch on [13631488 4096] extent item 1, found 0", "extent tree", "--repair"],
  ["root 5 inode 257 errors 2001, no inode item, link count wrong", "its name", "--repair"],
  ["Counts for qgroup id: 0/5 are different", "quota", "check"],
  ["BTRFS info (device sdb1: state EA): forced readonly", "stopped writing", "check /dev/sdb1"],
  ["ls: cannot access 'a': Structure needs cleaning", "refused", "--check-data-csum"],
  [`${ERROR} something new under the sun`, "not one of those", "check /dev/sdb1"],
];

test("each message gets its meaning and its commands, and each kind has a case", async () => {
  const meanings = new Set();
  for (const [text, phrase, command] of MESSAGES) {
    const { messages, commands } = await askJson("explain", text);
    expect(
      messages.map(({ meaning }) => meaning),
      text,
    ).toEqual([expect.stringContaining(phrase)]);
    expect(commands.map((each) => each.command).join("\n"), text).toContain(command);
    meanings.add(messages[0].meaning);
  }
  const kinds = [...diskMessages, ...mountMessages, ...damageMessages];
  expect(kinds.filter(({ meaning }) => !meanings.has(meaning))).toEqual([]);
});

test("every suggested command of ours runs as it stands", async () => {
  const [path] = (await sample("node64k")).paths;
  const lines = new Set();
  for (const [text] of MESSAGES) {
    for (const { command } of (await askJson("explain", text)).commands) {
      if (/^btrfs-doctor (?!restore)/.test(command)) lines.add(command.replace(/^\S+ | \S+$/g, ""));
    }
  }
  for (const line of lines) expect((await ask(line, path)).status, line).toBe(0);
});

test("a message may come unquoted, with its negative numbers", async () => {
  const { status, stdout } = await ask("explain BTRFS error sdb1 open_ctree failed: -117");
  expect([status, stdout]).toEqual([0, expect.stringContaining("could not be opened")]);
  expect((await ask("explain", "the printer is on fire")).status).toBe(2);
});

test("a log is boiled down: the disk first, repeats counted, noise left out, all members named", () => {
  const input = [
    "[    1.2] BTRFS: device label my pool devid 1 transid 9 /dev/sdb1 (8:17) scanned by udevd (3)",
    "[    1.3] BTRFS: device label my pool devid 2 transid 9 /dev/sdc1 (8:33) scanned by udevd (3)",
    "[    2.0] blk_update_request: I/O error, dev sr0, sector 0",
    "[    2.1] EXT4-fs error (device sda2): No space left, errno=-28",
    "[    2.2] EDAC MC0: 2 uncorrectable errors",
    `[Mon Jan  5 10:00:00 2026] ${ERROR} open_ctree failed: -5`,
    `Jan 05 10:00:01 nas kernel: ${ERROR} parent transid verify failed on 1 wanted 3 found 2`,
    `2026-01-05T10:00:02+0100 nas kernel: [ 9.5] ${ERROR} parent transid verify failed on 2 wanted 3 found 2`,
    "<3>[   10.0] \u001b[31mI/O error, dev sdc, sector 8\u001b[0m",
  ].join("\r\n");
  const { messages, commands } = JSON.parse(
    doctor(["explain", "--format", "json"], { input }).stdout,
  );
  expect(messages.map(({ text, count }) => [text, count])).toEqual([
    ["I/O error, dev sdc, sector 8", 1],
    [`${ERROR} parent transid verify failed on 1 wanted 3 found 2`, 2],
    [`${ERROR} open_ctree failed: -5`, 1],
  ]);
  expect(commands[0].command).toBe("smartctl -x /dev/sdc");
  expect(commands.at(-1).command).toBe("btrfs-doctor check --repair --dry-run /dev/sdb1 /dev/sdc1");
});

test("btrfs check's output is taken to be about the device that it names", () => {
  const input = "Checking filesystem on my disk.img\nERROR: errors found in fs roots\n";
  expect(doctor(["explain", "-"], { input }).stdout).toContain("check 'my disk.img'\n");
});

test("a quiet log, and one of junk, say so", () => {
  const quiet = doctor(["explain"], { input: "[ 1.0] usb 1-1: new device\n" });
  expect([quiet.status, quiet.stdout]).toEqual([
    0,
    "No error of btrfs or of a disk is in 1 line.\n",
  ]);
  expect(doctor(["explain"], { input: Buffer.alloc(1 << 22, "\xff[") }).stdout).toContain(
    "No error",
  );
});
