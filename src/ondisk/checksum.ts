import { sameBytesAt, viewOf } from "../base/bytes.ts";
import { loadPackage } from "../base/load-package.ts";
import { crc32c, joinedCrc32c } from "./crc32c.ts";

/** Superblocks and tree blocks open with this much room for a checksum of all that follows. */
export const CHECKSUM_FIELD_SIZE = 32;

/** The result may be overwritten by the next call. */
type Digest = (data: Uint8Array) => Uint8Array;
type HashWasm = typeof import("hash-wasm");

/** By the superblock's checksum type. */
export const CHECKSUM_TYPES: readonly { name: string; size: number; load(): Promise<Digest> }[] = [
  { name: "crc32c", size: 4, load: loadCrc32c },
  { name: "xxhash64", size: 8, load: loadXxhash64 },
  { name: "sha256", size: 32, load: loadSha256 },
  { name: "blake2b", size: 32, load: loadBlake2b },
];

export class Checksum {
  constructor(
    readonly name: string,
    readonly size: number,
    readonly digest: Digest,
  ) {}

  /** Whether `data` has the checksum that lies in `stored` at `at`. */
  matches(data: Uint8Array, stored: Uint8Array, at: number): boolean {
    return sameBytesAt(this.digest(data), 0, stored, at, this.size);
  }

  /** The numbers of the sectors that do not match. `sums` has one for each sector of `data`. */
  mismatches(data: Uint8Array, sums: Uint8Array, sectorSize: number): number[] {
    // One CRC over all is quicker, and as unlikely to miss damage as that of a single sector.
    const isJoinable = this.name === "crc32c" && data.length > sectorSize;
    if (isJoinable && crc32c(data) === joinedCrc32c(viewOf(sums), sectorSize)) return [];
    const wrong = [];
    for (let index = 0; index * sectorSize < data.length; index++) {
      const sector = new Uint8Array(data.buffer, data.byteOffset + index * sectorSize, sectorSize);
      if (!this.matches(sector, sums, index * this.size)) wrong.push(index);
    }
    return wrong;
  }

  /** Whether a superblock or tree block has the checksum that it opens with. */
  isSealed(block: Uint8Array): boolean {
    return this.matches(block.subarray(CHECKSUM_FIELD_SIZE), block, 0);
  }

  seal(block: Uint8Array): void {
    block.fill(0, 0, CHECKSUM_FIELD_SIZE).set(this.digest(block.subarray(CHECKSUM_FIELD_SIZE)));
  }
}

const loaded = new Map<number, Checksum>();

/** Undefined if there is no such type. */
export async function loadChecksum(type: number): Promise<Checksum | undefined> {
  const kind = CHECKSUM_TYPES[type];
  if (kind && !loaded.has(type)) {
    loaded.set(type, new Checksum(kind.name, kind.size, await kind.load()));
  }
  return loaded.get(type);
}

async function loadCrc32c(): Promise<Digest> {
  const result = new Uint8Array(4);
  const view = new DataView(result.buffer);
  return (data) => {
    view.setUint32(0, crc32c(data), true);
    return result;
  };
}

async function loadXxhash64(): Promise<Digest> {
  const hasher = await loadPackage<HashWasm>("hash-wasm").createXXHash64();
  // The library gives the big-endian form, and btrfs stores the little-endian one.
  return (data) => hasher.init().update(data).digest("binary").reverse();
}

async function loadSha256(): Promise<Digest> {
  const { createHash } = await import("node:crypto");
  return (data) => createHash("sha256").update(data).digest();
}

async function loadBlake2b(): Promise<Digest> {
  const hasher = await loadPackage<HashWasm>("hash-wasm").createBLAKE2b(256);
  return (data) => hasher.init().update(data).digest("binary");
}
