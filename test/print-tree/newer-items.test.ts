/** Text that btrfs-progs 6.2 does not have. What is expected here follows 7.3. */
import { expect, test } from "vitest";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { devReplace } from "../../src/ondisk/device-items.ts";
import { blockGroupItem } from "../../src/ondisk/extent-items.ts";
import { dirEntries, dirEntry, inodeItem } from "../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId } from "../../src/ondisk/key.ts";
import { qgroupStatus, rootRef, rootRefs } from "../../src/ondisk/root-items.ts";
import { TreeBlock } from "../../src/ondisk/tree-block.ts";
import { printBlock } from "../../src/print-tree/block-text.ts";
import { TextBuffer } from "../../src/print-tree/text-buffer.ts";

function itemText(itemKey, data) {
  let text = "";
  const out = new TextBuffer((bytes) => (text += Buffer.from(bytes)));
  const leaf = new TreeBlock(buildLeaf(4096, {}, [{ key: itemKey, data }]));
  printBlock(out, leaf, { sectorSize: 4096, checksumSize: 4 });
  out.flush();
  return text;
}

const inodeAt = (seconds) => inodeItem.encode({ atime: { seconds } });
const REPLACE = devReplace.encode({ timeStarted: 100, timeStopped: 200, state: 9 });
const ENCRYPTED = dirEntries.encode(dirEntry.encode({ type: 0x81 }), Buffer.from("a"));

test.each([
  ["DEV_REPLACE", REPLACE, /start time 100 .*\n\t\tstop time 100 /],
  ["DEV_REPLACE", REPLACE, /state unknown\(9\) /],
  [
    "QGROUP_STATUS",
    qgroupStatus.encode({ flags: 0x19 }),
    /ON\|SIMPLE_MODE\|UNKNOWN\(0x10\) scan 0\n/,
  ],
  ["BLOCK_GROUP_ITEM", blockGroupItem.encode({ flags: 0x1020 }), /flags METADATA_REMAP\|DUP\n/],
  ["BLOCK_GROUP_ITEM", blockGroupItem.encode({ flags: 0x801 }), /flags DATA\|single\n/],
  ["DIR_INDEX", ENCRYPTED, /type FILE\n/],
  ["INODE_ITEM", inodeAt(10n ** 15n), /\.0 \(31690708-07-0\d /],
  ["INODE_ITEM", inodeAt(-(10n ** 14n)), /atime 18446644073709551616\.0 \(-3166904-02-2\d /],
])("%s, case %#", (type, data, expected) => {
  expect(itemText(key(300, KeyType[type], 0), data)).toMatch(expected);
});

test("an unfinished change of the checksum type says where it was going", () => {
  const text = itemText(key(ObjectId.CSUM_CHANGE, KeyType.TEMPORARY_ITEM, 1), new Uint8Array());
  expect(text).toContain("objectid CSUM_CHANGE offset 1\n\t\ttarget csum type xxhash64 (1)\n");
});

test("unlike there, a subvolume's name cannot reach the terminal as a control", () => {
  const name = Buffer.from([...Buffer.from("é a\\b\n\x1b"), 0x9b]);
  const text = itemText(key(5, KeyType.ROOT_REF, 256), rootRefs.encode(rootRef.encode({}), name));
  expect(text).toContain(String.raw`name é a\b\n\x1b\x9b` + "\n");
});
