/** MOUNT_SEEDS=1-200 runs it for longer. */
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { pointsAtDisk } from "../../src/ondisk/file-extents.ts";
import { fileExtent, FileType } from "../../src/ondisk/file-items.ts";
import { isSubvolumeId, KeyType, TreeId } from "../../src/ondisk/key.ts";
import { planRestore } from "../../src/restore/plan.ts";
import { recordOf } from "../../src/restore/report.ts";
import { fieldsOfItem } from "../support/faults.ts";
import { sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";
import { badPagesIn, clientOf, PAGE, typeOf } from "./support.ts";

const LARGEST_COMPARED = 1 << 24;

function harm(image, random) {
  const trees = image.pristine.roots().filter(({ id }) => isSubvolumeId(id) || id === TreeId.CSUM);
  const items = trees.flatMap(({ id }) => image.itemsIn(id));
  const extents = items.filter((item) => item.type === KeyType.EXTENT_DATA && pointsAtDisk(item));
  const touched = new Set();
  for (let left = random.between(2, 6); left > 0; left--) {
    const item = random.pick(random.pick([items, extents]));
    const { address } = item.leaf;
    if (touched.has(address)) continue;
    touched.add(address);
    if (random.oneIn(3)) image.zeroBlock(address);
    else if (random.oneIn(4)) image.removeItem(item);
    else {
      const { at } = random.pick(fieldsOfItem(item));
      image.editBlock(address, (bytes) => (bytes[at] ^= 1 << random.between(0, 7)));
    }
  }
  for (let left = 4; left > 0; left--) {
    const { view, at } = random.pick(extents);
    const sector = random.between(0, fileExtent.diskNumBytes.get(view, at) / PAGE - 1);
    image.writeLogical(fileExtent.diskBytenr.get(view, at) + sector * PAGE, random.noise(PAGE));
  }
  if (random.oneIn(3)) image.zeroBlock(image.pristine.tree(TreeId.EXTENT).rootPointer.address);
}

/** By path, the record and the bytes that a restore would write. */
async function restoredFrom({ source, task }) {
  const files = new Map();
  for (const { kind, entry } of (await planRestore(source, { snapshots: true }, task))
    .walk()
    .steps()) {
    if ((kind !== "file" && kind !== "leave") || entry.path === "") continue;
    const { type, size } = entry.inode;
    const bytes =
      type === FileType.FILE && size <= LARGEST_COMPARED ? Buffer.alloc(size) : undefined;
    for (const piece of kind === "file" ? source.namespace.read(entry) : []) {
      bytes?.set(piece.bytes, piece.offset);
    }
    const record = recordOf({ entry, path: entry.path, losses: [] });
    files.set(entry.path, { record, bytes, showsDamage: entry.verdict.showsDamage });
  }
  return files;
}

test.each(seedsFrom("MOUNT_SEEDS", "1-5"))(
  "a mount and a restore agree on a damaged filesystem (seed %i)",
  async (seed) => {
    const random = new Random(seed);
    const image = await sample(random.pick(["basic", "legacy", "mixed"]));
    harm(image, random);
    const expected = await restoredFrom(await clientOf(image));
    const [strict, lenient] = [await clientOf(image), await clientOf(image, { bestEffort: true })];
    const all = strict.walk();
    expect([...all.keys()].filter(Boolean).sort()).toEqual([...expected.keys()].sort());

    for (const [path, { record, bytes }] of expected) {
      if (!bytes) continue;
      expect(typeOf(all.get(path)), path).toBe("file");
      const { bad, bytes: read } = strict.contentOf(all.get(path));
      expect(bad, path).toEqual(badPagesIn(record));
      expect(lenient.contentOf(lenient.lookup(path)).bytes.equals(bytes), path).toBe(true);
      for (const page of bad) bytes.fill(0, page, Math.min(page + PAGE, bytes.length));
      expect(read.equals(bytes), path).toBe(true);
    }
    const named = new Set(strict.named.map((line) => line.slice(line.indexOf(" ") + 1)));
    for (const [path, { record, bytes, showsDamage }] of expected) {
      if (bytes || record.type === "folder") expect(named.has(path), path).toBe(showsDamage);
      expect(strict.statusOf(all.get(path).nodeid), path).toBe(record.status);
    }
    expect(new Set(strict.named).size).toBe(strict.named.length);
    expect([...strict.faults, ...lenient.faults]).toEqual([]);
  },
);
