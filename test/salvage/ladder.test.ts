import { describe, expect, test } from "vitest";
import { viewOf } from "../../src/base/bytes.ts";
import { MIB } from "../../src/base/numbers.ts";
import { KeyType, TreeId } from "../../src/ondisk/key.ts";
import { SUPERBLOCK_OFFSETS } from "../../src/ondisk/superblock.ts";
import { blockHeader, HEADER_SIZE } from "../../src/ondisk/tree-block.ts";
import { wreckOf } from "../support/wreck.ts";

const ALL_PROVEN = { silent: [], missing: [], moved: [], marked: [] };
const ALL_BACK = { silent: [], missing: [], moved: [] };

async function expectRung(wreck, notice, promise = ALL_PROVEN) {
  const outcome = await wreck.outcome();
  expect(outcome).toMatchObject(promise);
  expect(wreck.notices.join("\n")).toMatch(notice);
  return outcome;
}

/** The leaf with the inode of a file in the top-level subvolume. */
function leafOf(wreck, path) {
  const { inode } = wreck.files.get(path);
  const holds = (leaf, slot) => Number(leaf.key(slot).objectid) === inode;
  return wreck
    .liveIn(TreeId.FS, 0)
    .find((leaf) => [...Array(leaf.count).keys()].some((slot) => holds(leaf, slot)));
}

function placesOf({ chunks }) {
  return chunks.all.map(({ start, length, flags }) => ({ start, length, flags }));
}

test("a healthy filesystem takes no rung and no scan", async () => {
  const wreck = await wreckOf("basic");
  await wreck.open();
  expect(wreck.bytesRead).toBeLessThan(MIB);
  expect(await wreck.outcome()).toMatchObject(ALL_PROVEN);
  expect(wreck.notices).toEqual([]);
});

describe("superblocks", () => {
  test("a spare copy stands in for the first", async () => {
    await expectRung((await wreckOf("basic")).zero(1, 0, MIB), /spare copy/);
  });

  test("erased magic is put back", async () => {
    await expectRung((await wreckOf("raid1")).eraseMagic(), /magic erased/);
  });

  test.each(["basic", "legacy", "mixed", "node64k", "raid10"])(
    "without any, the format of %s is inferred",
    async (name) => {
      const wreck = (await wreckOf(name)).loseSuperblocks();
      const { volume } = await expectRung(wreck, /no superblock is left/, ALL_BACK);
      const formatOf = ({ superblock: { nodeSize, sectorSize, generation, fields } }) => [
        nodeSize,
        sectorSize,
        generation,
        fields.csumType,
      ];
      expect(formatOf(volume)).toEqual(formatOf(wreck.pristine));
    },
  );

  test("a device without any is known by what it holds", async () => {
    await expectRung((await wreckOf("raid0")).loseSuperblocks([2]), /holds what device 2 should/);
  });

  test("it is known even if the root tree was on it", async () => {
    const wreck = (await wreckOf("raid0")).zero(2, 0, 70 * MIB);
    await expectRung(wreck, /holds what device 2 should/, { silent: [], missing: [] });
  });

  test("a sprout without any is not mistaken for a stranger to its seed", async () => {
    await expectRung(
      (await wreckOf("sprout")).loseSuperblocks([2]),
      /no superblock is left/,
      ALL_BACK,
    );
  });

  test("the log is found again when the superblock that named it is lost", async () => {
    const wreck = (await wreckOf("log")).zero(1, SUPERBLOCK_OFFSETS[0], 4096);
    expect((await wreck.open()).rootPointers.log.address).toBe(
      wreck.pristine.rootPointers.log.address,
    );
  });

  test("the first 40 MiB cost only the data that lay there", async () => {
    const wreck = (await wreckOf("basic")).zero(1, 0, 40 * MIB);
    await expectRung(wreck, /chunk map was rebuilt/, ALL_BACK);
  });
});

describe("copies of a block", () => {
  test("two that are damaged in different places make one", async () => {
    const wreck = await wreckOf("basic");
    const copies = wreck.copiesOf(leafOf(wreck, "docs/a.txt").address);
    for (const [copy, { devid, offset }] of copies.entries()) {
      wreck.write(devid, offset + 2048 + 1024 * copy, Buffer.alloc(100, 0x55));
    }
    await expectRung(wreck, /good sectors of its copies/);
  });

  test.each(["basic", "legacy", "mixed"])(
    "a flipped bit in %s is found by checksum",
    async (name) => {
      const wreck = await wreckOf(name);
      await expectRung(wreck.flip(leafOf(wreck, "docs/a.txt"), 8 * 4000 + 3), /one flipped bit/);
    },
  );

  test("a bit that flipped in a key before checksumming is found by the keys' order", async () => {
    const wreck = await wreckOf("basic");
    const leaf = leafOf(wreck, "data/photo.bin");
    const slot = [...Array(leaf.count).keys()].findLast(
      (at) => leaf.key(at).type === KeyType.INODE_ITEM,
    );
    expect(leaf.slotAt(slot)).toBeGreaterThan(HEADER_SIZE);
    await expectRung(
      wreck.flip(leaf, 8 * leaf.slotAt(slot) + 40, { seal: true }),
      /mended in memory/,
    );
  });
});

describe("the chunk map", () => {
  test.each(["basic", "mixed", "raid0", "raid1", "raid10", "raid5", "raid6"])(
    "of %s is rebuilt from device extents and block groups",
    async (name) => {
      const wreck = (await wreckOf(name)).loseTrees(TreeId.CHUNK);
      const { volume } = await expectRung(wreck, /chunk map was rebuilt/);
      expect(placesOf(volume)).toEqual(placesOf(wreck.pristine));
    },
  );

  test.each(["basic", "raid0"])("of %s is rebuilt from checksums alone", async (name) => {
    const wreck = (await wreckOf(name)).loseTrees(TreeId.CHUNK, TreeId.DEV, TreeId.EXTENT);
    const { got, silent, missing } = await wreck.outcome();
    expect(silent).toEqual([]);
    expect(got.get("data/photo.bin")).toEqual(wreck.files.get("data/photo.bin"));
    expect(missing.filter((path) => wreck.files.get(path).causes.length === 0)).toEqual([]);
  });

  test.each(["raid0", "raid10"])(
    "without checksums, the ends of files order the stripes of %s",
    async (name) => {
      const wreck = (await wreckOf(name)).loseTrees(TreeId.CHUNK, TreeId.CSUM);
      await expectRung(wreck, /chunk map was rebuilt/, ALL_BACK);
    },
  );

  test("a block with a flipped bit is mended before any chunk is known", async () => {
    const wreck = (await wreckOf("raid6")).loseTrees(TreeId.CHUNK);
    await expectRung(wreck.flip(wreck.liveIn(TreeId.EXTENT)[0], 2369), /one flipped bit/);
  });

  test("without block groups, mirrors are not taken for stripes", async () => {
    const wreck = (await wreckOf("raid1")).loseTrees(TreeId.CHUNK, TreeId.EXTENT);
    const { volume } = await expectRung(wreck, /chunk map was rebuilt/);
    expect(volume.chunks.all.map(({ profile }) => profile.name)).toEqual(Array(4).fill("RAID1"));
  });

  test("the faults of a long dead chunk leaf are not announced", async () => {
    const wreck = (await wreckOf("raid0")).loseTops(TreeId.CHUNK).loseSuperblocks();
    await wreck.open();
    expect(wreck.notices.join("\n")).not.toMatch(/mended in memory/);
  });
});

describe("the root tree", () => {
  test.each([
    ["lost", (wreck) => wreck.lose([wreck.pristine.rootPointers.root])],
    ["stale", (wreck) => wreck.makeStale(wreck.liveIn(TreeId.ROOT)[0])],
    ["lost in every generation", (wreck) => wreck.loseTrees(TreeId.ROOT)],
  ])("when it is %s, every subvolume keeps its name and its newest state", async (_, harm) => {
    const wreck = harm(await wreckOf("basic"));
    const { got } = await expectRung(wreck, /root tree was rebuilt/);
    expect([...got.keys()].sort()).toEqual([...wreck.files.keys()].sort());
  });

  test("with no witness left, files are marked as resting on a guess", async () => {
    const wreck = (await wreckOf("legacy")).loseTrees(TreeId.ROOT, TreeId.EXTENT);
    const { got } = await expectRung(wreck, /root tree was rebuilt/, ALL_BACK);
    expect(got.get("home/file-000.txt").causes).toEqual(["guess"]);
  });

  test("without a superblock, its one surviving leaf is not taken for all of it", async () => {
    const wreck = (await wreckOf("legacy")).loseSuperblocks();
    const [top, , ...laterLeaves] = wreck.liveIn(TreeId.ROOT);
    const { got } = await wreck.lose([top, ...laterLeaves]).outcome();
    expect([...got.keys()]).toContain("home/file-000.txt");
  });
});

describe("other versions of a block", () => {
  test("those from the middle of the last transaction do not pass for its end", async () => {
    const wreck = (await wreckOf("node64k")).loseSuperblocks().loseTrees(TreeId.ROOT);
    const { got, silent, missing } = await wreck.loseTops(TreeId.FREE_SPACE).outcome();
    expect({ silent, missing }).toEqual({ silent: [], missing: [] });
    expect(got.size).toBe(wreck.files.size);
    expect((await wreck.loseTops(TreeId.EXTENT).outcome()).silent).toEqual([]);
  });

  test("the blocks of mkfs do not pass for live where the free space tree still lists them", async () => {
    const wreck = (await wreckOf("raid1")).loseSuperblocks().loseTops(TreeId.CHUNK, TreeId.EXTENT);
    expect(await wreck.lose([wreck.pristine.rootPointers.root]).outcome()).toMatchObject(ALL_BACK);
  });

  test("an old top that is one bit behind is not mended into the current one", async () => {
    const wreck = await wreckOf("basic");
    const { subvolume } = [...wreck.files].find(([path]) =>
      path.startsWith("snapshots/writable/"),
    )[1];
    const [top] = wreck.liveIn(subvolume);
    const { subvolume: sibling } = [...wreck.files].find(([path]) =>
      path.startsWith("snapshots/monday/"),
    )[1];
    // The snapshot's top as it was before its first change: that of its unchanged sibling.
    const bytes = wreck.bytesOf(wreck.liveIn(sibling)[0]);
    const generation = top.generation & (top.generation - 1);
    blockHeader.write(viewOf(bytes), 0, { bytenr: top.address, owner: subvolume, generation });
    wreck.pristine.checksum.seal(bytes);
    const { silent, missing } = await wreck.replace(top, bytes).outcome();
    expect({ silent, missing }).toEqual({ silent: [], missing: [] });
  });

  test("a dead root leaf in space that is in use does not displace a live one", async () => {
    const wreck = (await wreckOf("mixed")).loseTrees(TreeId.EXTENT);
    const [top, , last] = wreck.liveIn(TreeId.ROOT);
    expect(await wreck.makeStale(last).lose([top]).outcome()).toMatchObject({
      silent: [],
      missing: [],
    });
  });
});

describe("other trees", () => {
  test.each(["basic", "mixed"])(
    "without any node, the live leaves of %s are told from old ones",
    async (name) => {
      const wreck = await wreckOf(name);
      wreck.lose(wreck.found.filter(({ owner, level }) => owner >= TreeId.FS && level > 0));
      await expectRung(wreck, /pieced together/, ALL_BACK);
    },
  );

  test("a stale top gives the current files, all proven", async () => {
    const wreck = await wreckOf("basic");
    await expectRung(wreck.makeStale(wreck.liveIn(TreeId.FS)[0]), /pieced together/);
  });

  test("a snapshot without its top keeps the leaves that it shares", async () => {
    const wreck = await wreckOf("basic");
    const { subvolume } = [...wreck.files].find(([path]) =>
      path.startsWith("snapshots/monday/"),
    )[1];
    await expectRung(wreck.loseTops(subvolume), /pieced together/);
  });

  test("a lost leaf costs its own files, and what an old one gives back is marked", async () => {
    const wreck = await wreckOf("basic");
    const { got, silent, missing } = await wreck.lose([leafOf(wreck, "docs/a.txt")]).outcome();
    expect({ silent, missing }).toEqual({ silent: [], missing: [] });
    expect(got.get("docs/a.txt").causes).toContain("older-generation");
  });

  test("without checksums, files come back unverified", async () => {
    const { got, ...outcome } = await (await wreckOf("basic")).loseTrees(TreeId.CSUM).outcome();
    expect(outcome).toMatchObject(ALL_BACK);
    expect(got.get("data/photo.bin").causes).toEqual(["checksums-lost"]);
  });
});
