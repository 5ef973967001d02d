import { bisect } from "../../base/numbers.ts";
import { compareKeys, keyAfter, keyBefore, type KeyRange } from "../../ondisk/key.ts";

/** Key ranges that do not overlap, in order. Whoever comes first gets a range. */
export class KeyClaims<Claim extends { readonly keys: KeyRange }> {
  private readonly sorted: Claim[] = [];

  get all(): readonly Claim[] {
    return this.sorted;
  }

  overlaps(range: KeyRange): boolean {
    const next = this.sorted[this.firstReaching(range)];
    return next !== undefined && compareKeys(next.keys.first, range.last) <= 0;
  }

  /** False, and no claim, if any of its keys is taken. */
  add(claim: Claim): boolean {
    const { first, last } = claim.keys;
    if (compareKeys(first, last) > 0 || this.overlaps(claim.keys)) return false;
    this.sorted.splice(this.firstReaching(claim.keys), 0, claim);
    return true;
  }

  /** The parts of a range that nobody has claimed. */
  openWithin(range: KeyRange): KeyRange[] {
    const open: KeyRange[] = [];
    let next = range.first;
    for (let at = this.firstReaching(range); at < this.sorted.length; at++) {
      const { first, last } = this.sorted[at]!.keys;
      if (compareKeys(first, range.last) > 0) break;
      if (compareKeys(next, first) < 0) open.push({ first: next, last: keyBefore(first) });
      if (compareKeys(last, range.last) >= 0) return open;
      next = keyAfter(last);
    }
    return compareKeys(next, range.last) <= 0 ? [...open, { first: next, last: range.last }] : open;
  }

  private firstReaching({ first }: KeyRange): number {
    return bisect(this.sorted.length, (at) => compareKeys(this.sorted[at]!.keys.last, first) >= 0);
  }
}

export function intersection(a: KeyRange, b: KeyRange): KeyRange {
  return {
    first: compareKeys(a.first, b.first) > 0 ? a.first : b.first,
    last: compareKeys(a.last, b.last) < 0 ? a.last : b.last,
  };
}
