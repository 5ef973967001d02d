import { expect, test } from "vitest";
import { decompress } from "../../../src/ondisk/compression/decompress.ts";
import { Compression } from "../../../src/ondisk/compression/methods.ts";
import { CODECS } from "./codecs.ts";
import { damaged, FULL_EXTENT, prose, SECTOR, seeded } from "./extents.ts";
import { framed, randomStream } from "./lzo-streams.ts";

test.each(CODECS)(
  "whatever the damage to %s, the output depends on the input alone and stays in bounds",
  (_name, method, compress) => {
    const random = seeded(method);
    const streams = Array.from({ length: 6 }, () => randomStream(SECTOR, random));
    const extent =
      method === Compression.LZO ? framed(streams, SECTOR).extent : compress(prose(6 * SECTOR));
    const [clean, dirty] = [Buffer.alloc(FULL_EXTENT), Buffer.alloc(FULL_EXTENT + 2)];
    for (let round = 0; round < 1000; round++) {
      const input = damaged(extent, random);
      const first = decompress(method, input, clean.fill(0), SECTOR);
      const second = decompress(method, input, dirty.fill(0xee).subarray(1, -1), SECTOR);
      expect(second).toEqual(first);
      expect(dirty.subarray(1, -1).equals(clean)).toBe(true);
      expect([dirty[0], dirty.at(-1)]).toEqual([0xee, 0xee]);
    }
  },
);
