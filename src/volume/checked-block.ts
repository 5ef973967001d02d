import { viewOf } from "../base/bytes.ts";
import { bisect } from "../base/numbers.ts";
import type { Problem } from "../checker/catalogue.ts";
import { checkBlock, type BlockCheck } from "../checker/tree-checker.ts";
import {
  ALL_KEYS,
  compareKeys,
  keyAfter,
  keyBefore,
  onlyKey,
  rangeHolds,
  type Key,
  type KeyRange,
} from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import { blockHeader, TreeBlock, type ItemView } from "../ondisk/tree-block.ts";
import type { Route } from "./address-space.ts";

/** Why items may not be what the filesystem last held. */
export interface Doubt {
  readonly kind: "older-generation" | "guess";
  /** A lower-case clause for the user. */
  readonly reason: string;
  /** Set if it concerns only these items. */
  readonly keys?: KeyRange;
  /** Set if all that is in doubt is whether they changed after this generation. */
  readonly asOf?: number;
  /** A graver doubt about one of the items, if there is cause for one. */
  readonly sharpen?: (item: ItemView) => Doubt | undefined;
}

/** The doubt about a state that the filesystem once had. `time` is in seconds, and 0 if not known. */
export function stateAsOf(generation: number, lastCommit: number, time: number): Doubt {
  const date = new Date(time * 1000);
  const when = date.getTime() > 0 ? ` (${date.toISOString().replace(/T(.*)\..*/, " $1 UTC")})` : "";
  const since = lastCommit - generation;
  const changes =
    since > 0
      ? `changes of the next ${since > 1 ? `${since} commits` : "commit"}`
      : "the last changes of that commit";
  return {
    kind: since > 0 ? "older-generation" : "guess",
    reason: `it is as of generation ${generation}${when}, and ${changes} may be missing`,
    asOf: generation,
  };
}

export interface BlockNotes extends BlockCheck {
  /** Keys that belong in or below the block and are not there. */
  readonly gaps?: readonly KeyRange[];
  /** Holds for the block and all below it. */
  readonly doubt?: Doubt;
  /** What is wrong on the disk, and set right in this copy. */
  readonly corrections?: readonly Problem[];
}

const NO_GAPS: readonly KeyRange[] = [];
const NO_CORRECTIONS: readonly Problem[] = [];

/** A tree block that the tree-checker has seen. */
export class CheckedBlock extends TreeBlock {
  readonly problems: readonly Problem[];
  /** Empty in every block that a BlockStore hands out. */
  readonly unusable: BlockCheck["unusable"];
  readonly gaps: readonly KeyRange[];
  readonly doubt: Doubt | undefined;
  readonly corrections: readonly Problem[];
  /** The copy that it was read from, unless it was made or changed in memory. */
  route: Route | undefined;

  constructor(bytes: Uint8Array, notes: BlockNotes) {
    super(bytes);
    this.problems = notes.problems;
    this.unusable = notes.unusable;
    this.gaps = notes.gaps ?? NO_GAPS;
    this.doubt = notes.doubt;
    this.corrections = notes.corrections ?? NO_CORRECTIONS;
  }

  static check(
    bytes: Uint8Array,
    superblock: Superblock,
    notes?: Pick<BlockNotes, "gaps" | "doubt">,
  ): CheckedBlock {
    const verdict = checkBlock(new TreeBlock(bytes), superblock);
    return new CheckedBlock(bytes, notes ? { ...verdict, ...notes } : verdict);
  }

  /** How many keys are not above this one. In a node, the last of those leads to it. */
  slotsUpTo(key: Key): number {
    return bisect(this.count, (slot) => compareKeys(this.key(slot), key) > 0);
  }

  /**
   * A copy with only the slots that are usable and within `range`, and gaps for the others. This is
   * why one bad item costs only itself, and why no reader needs to look out for bad slots.
   */
  trimmedTo(range: KeyRange): CheckedBlock {
    const bytes = new Uint8Array(this.bytes);
    const gaps = [...this.gaps];
    let kept = 0;
    let unaccounted = range.first;
    let missesKeys = this.count === 0 || this.lacksFirstKey(range);
    for (let slot = 0; slot < this.count; slot++) {
      const key = this.key(slot);
      const fault = this.unusable.get(slot);
      if (fault === "key" || !rangeHolds(range, key)) {
        missesKeys = true;
        continue;
      }
      if (missesKeys) gaps.push({ first: unaccounted, last: keyBefore(key) });
      missesKeys = false;
      unaccounted = keyAfter(key);
      if (fault) gaps.push(onlyKey(key));
      else bytes.copyWithin(this.slotAt(kept++), this.slotAt(slot), this.slotAt(slot + 1));
    }
    if (missesKeys) gaps.push({ first: unaccounted, last: range.last });
    blockHeader.itemCount.write(viewOf(bytes), 0, kept);
    return new CheckedBlock(bytes, {
      problems: [...this.problems],
      unusable: new Map(),
      gaps: gaps.filter((gap) => compareKeys(gap.first, gap.last) <= 0),
      doubt: this.doubt,
      corrections: this.corrections,
    });
  }

  /** Below the root block of a tree, a range opens with the key that the parent promises. */
  private lacksFirstKey({ first }: KeyRange): boolean {
    return first !== ALL_KEYS.first && compareKeys(this.key(0), first) > 0;
  }
}
