/** AGAIN_SEEDS=1-200 tries more stories. */
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Random } from "../../images/content.ts";
import { JOURNAL_NAME } from "../../src/restore/folder/temporary-file.ts";
import { restored, restoredFromDisk, sectorOf } from "../support/restoring.ts";
import { sample } from "../support/sample.ts";
import { seedsFrom } from "../support/seeds.ts";

const SECTOR = 4096;
/** With the number of sectors that their first extents have. */
const FILES = {
  "data/photo.bin": 48,
  "data/original.bin": 12,
  "data/reflink.bin": 12,
  "data/nodatacow.bin": 4,
  "links/one": 2,
  "links/two": 2,
  "zstd/book.txt": 2,
  "lzo/book.txt": 2,
  "home/alice/file-010.txt": 1,
  "snapshots/monday/alice/file-010.txt": 1,
};
const paths = Object.keys(FILES);

test.each(seedsFrom("AGAIN_SEEDS", "1-3"))(
  "whatever each run can read, no right sector is lost and no wrong file goes unreported (seed %i)",
  async (seed) => {
    const random = new Random(seed);
    const image = await sample("basic");
    const { out: sound } = await restored(image.pristine, { paths });
    const out = join(image.folder, "out");
    const right = new Set();
    for (let round = 0; round < 6; round++) {
      const bad = Array.from({ length: random.between(0, 8) }, () => {
        const path = random.pick(paths);
        return sectorOf(image, path, random.between(0, FILES[path] - 1));
      });
      const isWhole = round === 5 || random.oneIn(2);
      const chosen = isWhole ? paths : [random.pick(paths), random.pick(paths)];
      if (isWhole && random.oneIn(3)) rmSync(join(out, JOURNAL_NAME), { force: true });
      const options = { out, paths: chosen, overwrite: random.oneIn(2), report: undefined };
      const { report } = await restoredFromDisk(image, round === 5 ? [] : bad, options);

      for (const path of paths.filter((each) => existsSync(join(out, each)))) {
        const [got, due] = [out, sound].map((top) => readFileSync(join(top, path)));
        if (!got.equals(due)) expect(report[path]?.status, path).toBe("damaged");
        for (let at = 0; at < due.length; at += SECTOR) {
          const isRight = got.subarray(at, at + SECTOR).equals(due.subarray(at, at + SECTOR));
          expect(isRight || !right.has(`${path} ${at}`), `${path} at ${at}`).toBe(true);
          if (isRight) right.add(`${path} ${at}`);
        }
        if (round === 5) expect(got.equals(due), path).toBe(true);
      }
      if (round === 5) expect(Object.keys(report)).toEqual(["data/nodatacow.bin"]);
    }
  },
);
