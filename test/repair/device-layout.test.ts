import { expect, test } from "vitest";
import { GIB } from "../../src/base/numbers.ts";
import { BlockGroupFlag } from "../../src/ondisk/device-items.ts";
import { DeviceLayout } from "../../src/repair/device-layout.ts";
import { ChunkMap } from "../../src/volume/chunk-map.ts";
import { Chunk } from "../../src/volume/chunk.ts";
import { sample } from "../support/sample.ts";

const withChunks = (volume, chunks) => volume.with({ chunks: new ChunkMap(chunks) });

test("under older roots, a chunk whose place a later commit gave away takes no blocks", async () => {
  const { pristine } = await sample("basic");
  const old = pristine.chunks.all.find(({ flags }) => flags & BlockGroupFlag.METADATA);
  const successor = new Chunk(GIB, old.length, BlockGroupFlag.DATA, old.profile, old.stripes);
  expect(new DeviceLayout(pristine, [pristine]).takesNewBlocks(old)).toBe(true);
  expect(new DeviceLayout(pristine, [withChunks(pristine, [successor])]).takesNewBlocks(old)).toBe(
    false,
  );
});

test("no chunk is added at the address or in the place of one that a later commit made", async () => {
  const { pristine } = await sample("basic");
  const add = (spared) => {
    const layout = new DeviceLayout(pristine, spared);
    return layout.addChunk(BlockGroupFlag.SYSTEM);
  };
  const later = add([]);
  const added = add([withChunks(pristine, [later])]);
  expect(added.start).toBeGreaterThanOrEqual(later.end);
  for (const { offset } of added.stripes) {
    for (const taken of later.stripes) {
      expect(
        offset >= taken.offset + later.stripeSize || offset + added.stripeSize <= taken.offset,
      ).toBe(true);
    }
  }
});
