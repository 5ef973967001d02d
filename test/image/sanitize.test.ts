import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { Task } from "../../src/base/task.ts";
import { NameReplacer } from "../../src/image/sanitize/names.ts";
import { Sanitizer } from "../../src/image/sanitize/sanitizer.ts";
import { ShortNames } from "../../src/image/sanitize/short-names.ts";
import { buildLeaf } from "../../src/ondisk/block-builder.ts";
import { isInline } from "../../src/ondisk/file-extents.ts";
import {
  dirEntries,
  dirEntry,
  INLINE_DATA_START,
  inodeExtref,
  inodeExtrefs,
  inodeItem,
  inodeRef,
  inodeRefs,
} from "../../src/ondisk/file-items.ts";
import { extrefHash, nameHash } from "../../src/ondisk/key-hashes.ts";
import { key, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { blockHeader, leafSlot } from "../../src/ondisk/tree-block.ts";
import { CheckedBlock } from "../../src/volume/checked-block.ts";
import { readRange } from "../../src/volume/tree.ts";
import { ask } from "../support/in-process.ts";
import { sample } from "../support/sample.ts";
import { dumpOf, findingsOf } from "./dumps.ts";
import * as damage from "../support/damage.ts";

const SECRET = Buffer.from("top-secret-words");

/** The start of each name, xattr value, inline extent and run of checksums in a filesystem. */
function secretsOf({ pristine }) {
  const roots = [...pristine.roots(), ...pristine.logRoots()];
  const items = roots.flatMap(({ pointer }) => readRange(pristine.treeAt(pointer)).readable);
  const secrets = items.flatMap((item) => {
    const { type, view, at } = item;
    if (type === KeyType.EXTENT_CSUM) return [item.data()];
    if (type === KeyType.EXTENT_DATA) {
      return isInline(item) ? [item.data().subarray(INLINE_DATA_START)] : [];
    }
    if (type === KeyType.DIR_INDEX) return [dirEntries.name(view, at)];
    return type === KeyType.XATTR_ITEM
      ? [dirEntries.name(view, at), dirEntries.data(view, at)]
      : [];
  });
  const starts = secrets.map((bytes) => Buffer.from(bytes.subarray(0, 24)).toString("latin1"));
  // Zeros, and the few other bytes among them, are everywhere.
  return [...new Set(starts)].filter(
    (text) => text.replaceAll("\0", "").length > 4 + 2 * text.includes("\0"),
  );
}

const leaksIn = (bytes, secrets) => secrets.filter((secret) => bytes.includes(secret, "latin1"));

test.for(["basic", "log"])("no name or content of %s is left", async (name) => {
  const image = await sample(name);
  const secrets = [...secretsOf(image), SECRET.toString()];
  image.editSuperblock({ label: SECRET, reserved: SECRET });
  image.editInode("docs/a.txt", { reserved: SECRET });
  const { address, count } = damage.fileNode(image);
  image.editBlock(address, (bytes) => bytes.set(SECRET, damage.fileNode(image).slotAt(count)));
  for (const type of [KeyType.VERITY_MERKLE_ITEM, KeyType.STRING_ITEM, 99]) {
    damage.append(TreeId.DATA_RELOC, key(300 - type, type, 0), SECRET)(image);
  }
  expect(leaksIn(readFileSync((await dumpOf(image)).path), secrets)).toEqual(secrets);
  const { path, said } = await dumpOf(image, "-s");
  expect(leaksIn(readFileSync(path), secrets)).toEqual([]);
  expect(said).not.toContain("kept");
});

/** Each entry's name, and the hashes in keys, in every tree. */
async function namesAndHashes(paths) {
  const { stdout } = await ask("dump-tree", paths);
  return {
    names: new Set(stdout.match(/(?<=name: ).*/g)),
    hashes: new Set(stdout.match(/(?<=DIR_ITEM )\d+/g)?.map(Number)),
  };
}

test.for(["basic", "log"])("neither a short name of %s is left, nor its hash", async (name) => {
  const image = await sample(name);
  const { path } = await dumpOf(image, "-s");
  const [before, after] = [await namesAndHashes(image.paths), await namesAndHashes(path)];
  expect([...before.names].filter((each) => after.names.has(each)).sort()).toEqual([
    "..",
    "default",
  ]);
  const keepsHash = (each) => after.hashes.has(nameHash(Buffer.from(each)));
  expect(["docs", "data", "home", "a.txt"].filter(keepsHash)).toEqual(["a.txt"]);
  expect(await findingsOf(path)).toEqual(await findingsOf(image.paths));
});

test("short names keep the order of their keys, and only a crowded one-byte name has no replacement", async () => {
  const entries = [
    "x",
    "ab",
    "abc",
    ...Array.from({ length: 900 }, (_, index) => `${1000 + index}`),
  ];
  const hashesOf = (name) => [
    nameHash(Buffer.from(name, "latin1")),
    extrefHash(256, Buffer.from(name, "latin1")),
  ];
  const neighbours = [-1, 1].map((step) => hashesOf("x")[0] + step);
  const { superblock } = (await sample("node64k")).pristine;
  const names = new ShortNames();
  const study = (itemKey, data) =>
    names.study(
      CheckedBlock.check(
        buildLeaf(superblock.nodeSize, { owner: TreeId.FS }, [{ key: itemKey, data }]),
        superblock,
      ),
    );
  const linked = entries.slice(2, 100);
  for (const name of entries) {
    study(
      key(257, KeyType.INODE_REF, 256),
      inodeRefs.encode(inodeRef.encode({ index: 2 }), Buffer.from(name)),
    );
  }
  for (const name of linked) {
    const record = inodeExtrefs.encode(
      inodeExtref.encode({ parent: 256, index: 2 }),
      Buffer.from(name),
    );
    study(key(257, KeyType.INODE_EXTREF, hashesOf(name)[1]), record);
  }
  for (const hash of neighbours) study(key(256, KeyType.DIR_ITEM, hash), new Uint8Array());
  await names.choose(new Task());

  expect(entries.filter((name) => (names.of(256, name) ?? name) === name)).toEqual(["x"]);
  for (const [which, list] of [entries, linked].entries()) {
    const sorted = (hashOf) => list.toSorted((a, b) => hashOf(a) - hashOf(b));
    expect(sorted((name) => hashesOf(names.of(256, name) ?? name)[which])).toEqual(
      sorted((name) => hashesOf(name)[which]),
    );
  }
});

test("a space cache keeps only the sectors that the kernel wrote", async () => {
  const image = await sample("legacy");
  const [extent] = image.itemsIn(TreeId.ROOT, KeyType.EXTENT_DATA);
  const start = Number(extent.view.getBigUint64(extent.at + INLINE_DATA_START, true));
  image.writeLogical(start + 4096, SECRET);
  expect(readFileSync((await dumpOf(image)).path).includes(SECRET)).toBe(true);
  const dump = readFileSync((await dumpOf(image, "-s")).path);
  expect([dump.includes(SECRET), dump.includes(image.readLogical(start, 4096))]).toEqual([
    false,
    true,
  ]);
});

const spoil = (change, options) => (image) =>
  image.editBlock(damage.fileLeaf(image).address, change, options);
const longEntry = damage.ofFile("data", KeyType.DIR_INDEX);

test.for([
  ["a wrong hash", damage.rekey(damage.entry, { offset: 5n })],
  [
    "a slash in a name",
    damage.rewrite(damage.reference, (data) => Buffer.from(data).fill("/", 11, 12)),
  ],
  [
    "a name that is too long for its item",
    damage.edit(damage.reference, inodeRef, { nameLength: 69 }),
  ],
  ["a name that is cut short", damage.edit(longEntry, dirEntry, { nameLength: 1 })],
  ["a wrong link count", damage.editInode("docs/a.txt", { nlink: 3 })],
  [
    "a wrong count of items",
    (image) =>
      damage.editHeader(damage.fileLeaf, { itemCount: damage.fileLeaf(image).count + 64 })(image),
  ],
  ["a flipped bit", spoil((bytes) => (bytes[4000] ^= 4), { seal: false })],
  [
    "someone's data over part of a leaf",
    spoil((bytes) => bytes.set(Buffer.alloc(900, SECRET), 150), { seal: false }),
  ],
  [
    "someone's data over a leaf",
    spoil((bytes) => bytes.set(Buffer.alloc(4096, SECRET)), { seal: false }),
  ],
])("%s shows in the dump, and gives nothing away", async ([, harm]) => {
  const image = await sample("basic");
  harm(image);
  const { path } = await dumpOf(image, "-s");
  const expected = await findingsOf(image.paths);
  expect(expected).not.toEqual([]);
  expect(await findingsOf(path)).toEqual(expected);
  expect(leaksIn(readFileSync(path), [...secretsOf(image), "secret"])).toEqual([]);
});

test("of binary data that was written over a block, nothing is left", async () => {
  const image = await sample("basic");
  const sanitizer = new Sanitizer(image.pristine);
  const data = Buffer.concat(
    Array.from({ length: 64 }, (_, seed) => createHash("sha256").update(`${seed}`).digest()),
  );
  const pieces = data.toString("latin1").match(/.{6}/gs);
  for (const block of [TreeId.EXTENT, TreeId.FREE_SPACE, TreeId.FS].flatMap((tree) =>
    image.blocksOf(tree).slice(0, 2),
  )) {
    for (const at of [512, 2048]) {
      const bytes = new Uint8Array(block.bytes);
      bytes.set(data, at);
      expect(leaksIn(Buffer.from(sanitizer.block(bytes)), pieces)).toEqual([]);
    }
  }
});

test("whatever a leaf's header, slots and items claim, no name or content gets out", async () => {
  const image = await sample("basic");
  const sanitizer = new Sanitizer(image.pristine);
  const leaves = image.blocksOf(TreeId.FS).filter(({ isLeaf }) => isLeaf);
  const secrets = secretsOf(image).filter((text) => /^[ -~]{6}/.test(text));
  const own = leaves.map(({ bytes }) => leaksIn(Buffer.from(bytes), secrets));
  const fields = [leafSlot.key.type, leafSlot.dataOffset, leafSlot.size];
  const flaw = fc.tuple(fc.nat(5), fc.nat(), fc.nat(4200));
  const harms = fc.tuple(fc.nat(leaves.length - 1), fc.array(flaw, { maxLength: 4 }), fc.boolean());
  const keepsSecrets = fc.property(harms, ([index, flaws, isSealed]) => {
    const leaf = leaves[index];
    const bytes = new Uint8Array(leaf.bytes);
    const view = viewOf(bytes);
    for (const [kind, place, value] of flaws) {
      const slot = place % leaf.count;
      if (kind < 3) fields[kind].write(view, leaf.slotAt(slot), value);
      if (kind === 3) {
        blockHeader.write(view, 0, [{ itemCount: value }, { level: 1 }, { owner: 2 }][place % 3]);
      }
      if (kind > 3) {
        bytes[leaf.itemAt(slot) + (value % Math.min(leaf.itemSize(slot), inodeItem.byteLength))] ^=
          1 << (place % 8);
      }
    }
    if (isSealed) image.pristine.checksum.seal(bytes);
    const clean = sanitizer.block(bytes);
    expect(leaksIn(Buffer.from(clean), own[index])).toEqual([]);
    expect(image.pristine.checksum.isSealed(clean)).toBe(image.pristine.checksum.isSealed(bytes));
  });
  fc.assert(keepsSecrets, { seed: 1, numRuns: 1500 });
});

test("a replacement is another valid name, with the same length and hashes", () => {
  const names = new NameReplacer();
  const bytes = fc.integer({ min: 1, max: 255 }).filter((byte) => byte !== 0x2f);
  const holds = fc.property(fc.array(bytes, { minLength: 5, maxLength: 255 }), (list) => {
    const name = Buffer.from(list);
    const other = Buffer.from(names.of(name.toString("latin1")));
    expect(other.equals(name) || other.includes(0) || other.includes("/")).toBe(false);
    const marks = (each) => [each.length, nameHash(each), extrefHash(257, each)];
    expect(marks(other)).toEqual(marks(name));
  });
  fc.assert(holds, { seed: 1, numRuns: 300 });
});
