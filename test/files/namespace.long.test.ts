/** NAMESPACE_SEEDS=1-500 runs it for longer. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { bytesOf } from "../../src/base/byte-string.ts";
import { Task } from "../../src/base/task.ts";
import { FileSystem } from "../../src/files/file-system.ts";
import { entriesFor } from "../../src/files/inode-paths.ts";
import { replayLog } from "../../src/files/log/replay.ts";
import { Namespace } from "../../src/files/namespace.ts";
import { open } from "../../src/index.ts";
import { FileType } from "../../src/ondisk/file-items.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { fieldsOfItem } from "../support/faults.ts";
import { ask } from "../support/in-process.ts";
import { restored } from "../support/restoring.ts";
import { devicesAt, sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";
import { lookUpPath } from "./look-up.ts";

const NAME_TYPES = ["INODE_ITEM", "INODE_REF", "DIR_ITEM", "DIR_INDEX"].map(
  (name) => KeyType[name],
);
const LARGEST_COMPARED = 1 << 20;
/** These tell of the destination, and not of the filesystem. */
const OF_HOST = ["not-creatable", "write-failed", "cut-short"];

const opened = (image) => openVolume(devicesAt(image.paths), {}, new Task());
const namespaceOf = (volume) =>
  new Namespace(new FileSystem(volume, new Task(), replayLog(volume)));

/** Loses leaves, flips bits in names and takes records away. */
function harm(image, random) {
  const trees = image.pristine.roots().filter(({ id }) => id === TreeId.FS || id >= 256);
  const items = trees.flatMap(({ id }) => image.itemsIn(id));
  const kinds = [
    ...NAME_TYPES.map((type) => items.filter((item) => item.type === type)),
    items.filter(
      ({ type, view, at }) => type === KeyType.DIR_INDEX && view.getUint8(at + 29) === FileType.DIR,
    ),
    [KeyType.ROOT_REF, KeyType.ROOT_BACKREF].flatMap((type) => image.itemsIn(TreeId.ROOT, type)),
  ].filter((kind) => kind.length > 0);
  const touched = new Set();
  for (let left = random.between(1, 5); left > 0; left--) {
    const item = random.pick(random.pick(kinds));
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
}

/** Reads an entry to the end, so that its verdict is complete. */
function describe(namespace, entry) {
  const { subvolume, inode, verdict } = entry;
  const isCompared = inode.type === FileType.FILE && inode.size <= LARGEST_COMPARED;
  const hasContent = inode.type === FileType.FILE || inode.type === FileType.SYMLINK;
  const content = Buffer.alloc(isCompared ? inode.size : 0);
  for (const { offset, bytes } of hasContent ? namespace.content.pieces(entry) : []) {
    if (isCompared) content.set(bytes, offset);
  }
  const members = inode.type === FileType.DIR ? [...namespace.readdir(entry)] : [];
  const causes = [...new Set(verdict.caveats.map(({ cause }) => cause))].sort();
  const facts = { subvolume: subvolume.id, inode: inode.number, size: inode.size, causes };
  return { facts, content, members, isCompared, showsDamage: verdict.showsDamage };
}

function listAll(namespace) {
  const all = new Map();
  for (const pending = [namespace.root()]; pending.length > 0;) {
    const entry = pending.pop();
    const description = describe(namespace, entry);
    all.set(entry.path, { ...description, entry });
    for (const member of description.members) pending.push(namespace.open(entry, member));
  }
  return all;
}

test.each(seedsFrom("NAMESPACE_SEEDS", "1-6"))(
  "lookup, readdir, cat, the library and restore agree on a damaged filesystem (seed %i)",
  async (seed) => {
    const random = new Random(seed);
    const image = await sample(random.pick(["basic", "legacy", "mixed"]));
    harm(image, random);
    const listed = listAll(namespaceOf(await opened(image)));

    // Another namespace is asked in another order.
    const namespace = namespaceOf(await opened(image));
    for (const [path, { facts, content, members, isCompared }] of [...listed].reverse()) {
      const entry = lookUpPath(namespace, path);
      const found = describe(namespace, entry);
      expect(found.facts, path).toEqual(facts);
      expect(found.content.equals(content), path).toBe(true);
      // Each hard link costs as much as all of them.
      if (
        !(entry.inode.attributes?.links > 9) &&
        facts.inode !== 0 &&
        !facts.causes.includes("nothing-left") &&
        (isCompared || members.length > 0)
      ) {
        expect(entriesFor(namespace, facts).map((each) => each.path)).toContain(path);
      }
      if (members.length === 0) continue;
      const taken = random.between(1, members.length);
      const rest = namespace.readdir(entry, { after: members[taken - 1].cookie });
      expect([...rest], path).toEqual(members.slice(taken));
      expect(namespace.lookup(entry, "no such name").state, path).not.toBe("found");
    }

    const causes = new Map();
    const onOutcome = ({ entry: { path, verdict } }) => {
      const own = verdict.caveats
        .map(({ cause }) => cause)
        .filter((each) => !OF_HOST.includes(each));
      causes.set(path, [...new Set(own)].sort());
    };
    const { out } = await restored(await opened(image), { onOutcome });
    const stated = [...listed].map(([path, { facts }]) => [
      path,
      facts.causes.filter((each) => !OF_HOST.includes(each)),
    ]);
    expect(causes).toEqual(new Map(stated));

    const library = await open(image.paths);
    const quiet = { onDamage: () => {} };
    const infos = new Map();
    for await (const info of library.list("/", { ...quiet, recursive: true })) {
      infos.set(Buffer.from(info.pathBytes).toString("latin1").slice(1), info);
    }
    expect([...infos.keys(), ""].sort()).toEqual([...listed.keys()].sort());

    const files = [...listed].filter(([, { isCompared }]) => isCompared);
    for (const [path, { facts, content, showsDamage }] of files) {
      expect(await library.stat(bytesOf(path), quiet), path).toEqual(infos.get(path));
      expect(infos.get(path), path).toMatchObject({ inode: facts.inode, size: facts.size });
      const [pieces, damage] = [[], []];
      const onDamage = (message) => damage.push(message);
      for await (const piece of library.read(bytesOf(path), { onDamage })) pieces.push(piece);
      expect(Buffer.concat(pieces).equals(content), path).toBe(true);
      expect(damage.length > 0, path).toBe(showsDamage);
      const [start, end] = [0, 0]
        .map(() => random.between(0, content.length + 9))
        .sort((a, b) => a - b);
      const part = [];
      for await (const piece of library.read(bytesOf(path), { ...quiet, start, end })) {
        part.push(piece);
      }
      expect(Buffer.concat(part).equals(content.subarray(start, end)), path).toBe(true);
      expect(readFileSync(bytesOf(`${out}/${path}`)).equals(content), path).toBe(true);
    }
    library.close();

    const typable = files.filter(([path]) => /^[ -~]+$/.test(path));
    const marked = typable.filter(([, { showsDamage }]) => showsDamage);
    for (const some of [typable, typable, marked, marked].filter(({ length }) => length > 0)) {
      const [path, { content, showsDamage }] = random.pick(some);
      const { status, bytes } = await ask("cat", image.paths, `/${path}`);
      expect([status, bytes.equals(content)], path).toEqual([Number(showsDamage), true]);
    }
  },
);
