import { execFileSync } from "node:child_process";
import { expect } from "vitest";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { dirEntries, dirEntry, fileExtent } from "../../src/ondisk/file-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../../src/ondisk/key.ts";
import { blockHeader } from "../../src/ondisk/tree-block.ts";
import { doctor } from "../support/cli.ts";
import { kernelTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import * as roots from "../../src/ondisk/root-items.ts";

const entry = (type, location) =>
  dirEntries.encode(dirEntry.encode({ type, location }), Buffer.from("name"));

const oldRoot = roots.rootItem.encode({ generation: 5, level: 1 });

/** Items that no sample holds, and whose text every release of btrfs-progs agrees on. */
const rareItems = [
  [key(300, KeyType.VERITY_DESC_ITEM, 0), new Uint8Array(25)],
  [key(300, KeyType.VERITY_MERKLE_ITEM, 0), new Uint8Array(32)],
  [key(300, KeyType.ORPHAN_ITEM, -1), new Uint8Array()],
  [key(300, KeyType.DIR_INDEX, 2), entry(0, key(5, KeyType.ROOT_ITEM, -1))],
  [key(300, KeyType.DIR_INDEX, 3), entry(77, key(-1, 255, -1))],
  [key(300, KeyType.EXTENT_DATA, 0), fileExtent.encode({ type: 1, compression: 9 })],
  [key(300, KeyType.ROOT_ITEM, 0), oldRoot.subarray(0, roots.LEGACY_ROOT_ITEM_SIZE)],
  [key(300, KeyType.ROOT_ITEM, 1), roots.rootItem.encode({ generation: 5, generationV2: 4 })],
  [key(300, KeyType.ROOT_ITEM, 2), roots.rootItem.encode({ flags: roots.RootFlag.DEAD })],
  [
    key(300, KeyType.ROOT_REF, 301),
    roots.rootRefs.encode(roots.rootRef.encode({}), Buffer.from("é a\\b")),
  ],
  [key(300, KeyType.EXTENT_REF_V0, 0), new Uint8Array(28)],
  [key(300, KeyType.QGROUP_STATUS, 0), roots.qgroupStatus.encode({ flags: 6, rescan: -1 })],
  [key(300, KeyType.QGROUP_INFO, 0), roots.qgroupInfo.encode({ exclusive: -4096 })],
  [key(300, KeyType.QGROUP_LIMIT, 0), roots.qgroupLimit.encode({ flags: 26, maxExclusive: -1 })],
  [key(300, KeyType.TEMPORARY_ITEM, 0), new Uint8Array(8)],
  [key(300, KeyType.PERSISTENT_ITEM, 0), new Uint8Array(8)],
  [key(300, KeyType.STRING_ITEM, 0), Buffer.from("hello")],
  [key(ObjectId.FREE_INO, 0, 0), new Uint8Array(41)],
].map(([key, data]) => ({ key, data }));

kernelTest("rare items read as in btrfs-progs", async () => {
  const image = await sample("basic");
  const leaf = image.blocksOf(TreeId.FS).at(-1);
  image.editBlock(leaf.address, (bytes) =>
    bytes.set(buildLeaf(bytes.length, blockHeader.read(leaf.view, 0), rareItems)),
  );
  const words = ["inspect-internal", "dump-tree", "-b", String(leaf.address), ...image.paths];
  const body = (text) =>
    text
      .split("\n")
      .filter((line) => line.startsWith("\t") && !line.includes("!!"))
      .join("\n");
  const theirs = execFileSync("btrfs", words, { env: { ...process.env, TZ: "UTC" } });
  expect(body(doctor(words).stdout)).toBe(body(theirs.toString()));
});
