/** The free space of the destination, so that a file that cannot fit costs no other its place. */
import { statfsSync } from "node:fs";
import { toHostPath, type ByteString } from "../../base/byte-string.ts";
import { KIB, MIB, roundUp } from "../../base/numbers.ts";
import { formatSize } from "../../base/wording.ts";
import type { ContentReader } from "../../files/content.ts";
import type { Entry } from "../../files/namespace.ts";
import { Verdict } from "../../files/verdict.ts";
import { succeeds } from "../host-errors.ts";
import { storedBytes } from "../plan.ts";
import type { Abilities } from "./abilities.ts";

/** A destination that has no room for this much is full. */
const SMALL_FILE = 64 * KIB;
/** A quota can stop a file of which the free space gives no warning. */
const LARGE_FILE = 64 * MIB;
/** What statfs calls ext4 and tmpfs, which do not compress. */
const PLAIN_FILESYSTEMS = [0xef53, 0x01021994];

export class Room {
  /** As last measured, less what has been taken since. */
  private free = Infinity;
  private blockSize = 4 * KIB;
  /** Whether a file surely takes what it seems to need. If not, it is tried. */
  private isExact = false;

  constructor(
    private readonly top: ByteString,
    private readonly abilities: Abilities,
    private readonly content: ContentReader,
  ) {
    this.measure();
  }

  /** Sets a file's room aside. False if it may not fit, and so must be the only one under way. */
  takeWithEase({ inode }: Entry): boolean {
    const need = roundUp(
      this.abilities.keepsHoles ? storedBytes(inode) : inode.size,
      this.blockSize,
    );
    this.free -= need;
    return need <= SMALL_FILE || (need < LARGE_FILE && need < this.free);
  }

  /** With nothing under way: why a file is not worth reading, if it is not. */
  objectionTo(entry: Entry): string | undefined {
    this.measure();
    const need = this.needOf(entry);
    if (!this.isExact || need <= Math.max(this.free, SMALL_FILE)) return undefined;
    const holes = need > storedBytes(entry.inode) ? ", since holes take room there" : "";
    return `it needs ${formatSize(need)}${holes}, and the destination has ${formatSize(this.free)} free`;
  }

  /** Whether a failure concerns this file alone. */
  isTooLarge({ inode }: Entry, code: string): boolean {
    if ((code !== "ENOSPC" && code !== "EDQUOT") || inode.size <= SMALL_FILE) return false;
    this.isExact ||= !this.abilities.clones;
    return true;
  }

  measure(): void {
    succeeds(() => {
      const { type, bsize, blocks, bfree, bavail } = statfsSync(toHostPath(this.top));
      if (blocks === 0) return;
      this.blockSize = bsize;
      this.free = bsize * (process.getuid?.() === 0 ? bfree : bavail);
      this.isExact ||= PLAIN_FILESYSTEMS.includes(type) || !this.abilities.keepsHoles;
    });
  }

  private needOf(entry: Entry): number {
    if (!this.abilities.keepsHoles) return entry.inode.size;
    let need = 0;
    for (const { start, end } of this.content.extents({ ...entry, verdict: new Verdict() })) {
      need += end - start;
    }
    return need;
  }
}
