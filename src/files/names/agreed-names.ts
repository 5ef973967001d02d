import { NumberMap } from "../../base/number-map.ts";
import { TWO_32 } from "../../base/numbers.ts";

/** No inode has this number. */
const DISPUTED = 0;
/** With 32 more, a hash is still an exact number. */
const HIGH_BITS = 20;

/**
 * The names in damaged directories that one DIR_ITEM and one DIR_INDEX state alike, and no other entry
 * claims. Most are such, and need no weighing. Only hashes are kept, so that one lost leaf in a
 * directory of a million files does not bring them all into memory.
 */
export class AgreedNames {
  /** By directory and name: the inode, negated until its DIR_INDEX has come. */
  private readonly targets = new NumberMap();

  /** Takes a directory's entries in key order. `target` is undefined for one that needs weighing. */
  note(directory: number, name: Uint8Array, target: number | undefined, isIndex: boolean): void {
    const hash = hashOf(directory, name);
    const known = this.targets.get(hash);
    const fits = target !== undefined && known === (isIndex ? -target : undefined);
    this.targets.set(hash, !fits ? DISPUTED : isIndex ? target : -target);
  }

  /** The inode that has this name by agreement. */
  targetOf(directory: number, name: Uint8Array): number | undefined {
    const target = this.targets.get(hashOf(directory, name)) ?? DISPUTED;
    return target > 0 ? target : undefined;
  }
}

/** Two multiplicative hashes side by side. Names that collide count as disputed. */
function hashOf(directory: number, name: Uint8Array): number {
  let low = Math.imul(directory, 0x9e3779b1);
  let high = Math.imul(directory, 0x85ebca6b) ^ (directory / TWO_32);
  for (const byte of name) {
    low = Math.imul(low ^ byte, 0x01000193);
    high = Math.imul(high ^ (high >>> 15) ^ byte, 0x2c1b3c6d);
  }
  return (high >>> (32 - HIGH_BITS)) * TWO_32 + (low >>> 0);
}
