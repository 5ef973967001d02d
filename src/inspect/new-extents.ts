/** What has been written to a subvolume since a generation. */
import { ROOT_DIR_INODE, type Subvolume } from "../files/subvolume.ts";
import { fileExtent } from "../ondisk/file-items.ts";
import { KeyType } from "../ondisk/key.ts";
import { describeExtent, type ExtentFacts } from "./file-extents.ts";
import type { Inspection } from "./inspection.ts";

export interface NewExtent extends Omit<ExtentFacts, "shared" | "checksum"> {
  readonly inode: number;
  readonly generation: bigint;
  /** One of the file's names, from the subvolume's root directory and with no leading slash. */
  readonly path: Buffer;
}

/** The file extents of generation `since` or later, by inode and offset. */
export function* newExtentsIn(
  inspection: Inspection,
  { id, tree }: Subvolume,
  since: bigint,
): Generator<NewExtent> {
  const pathOf = (inode: number): string =>
    inspection.paths.pathOf({ subvolume: id, inode }).toString("latin1");
  const top = pathOf(ROOT_DIR_INODE).replace(/\/?$/, "/");
  let file: { inode: number; path: Buffer } | undefined;
  for (const item of inspection.items(tree)) {
    if (item.type !== KeyType.EXTENT_DATA) continue;
    const generation = fileExtent.generation.read(item.view, item.at);
    if (generation < since) continue;
    if (file?.inode !== item.objectid) {
      const whole = pathOf(item.objectid);
      const path = Buffer.from(whole.startsWith(top) ? whole.slice(top.length) : whole, "latin1");
      file = { inode: item.objectid, path };
    }
    yield { ...file, generation, ...describeExtent(item) };
  }
}
