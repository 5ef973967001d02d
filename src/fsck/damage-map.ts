import { bisect } from "../base/numbers.ts";
import { UNTYPED, type KeyRange } from "../ondisk/key.ts";
import type { Finding } from "./findings.ts";

/** A run of object ids whose items a finding has cost or put in doubt. */
export interface DamagedRange {
  readonly finding: Finding;
  readonly first: number;
  readonly last: number;
}

export function damageOver(range: KeyRange, finding: Finding): DamagedRange {
  return { finding, ...objectsIn(range) };
}

export function objectsIn({ first, last }: KeyRange): { first: number; last: number } {
  // A range that stops short of an object's first item does not touch that object.
  const stopsShort = last.type === UNTYPED && last.objectid > first.objectid;
  return { first: Number(first.objectid), last: Number(last.objectid) - Number(stopsShort) };
}

/** The damage in one tree, so that later findings can be folded under their cause. */
export class DamageMap {
  private readonly objects = new Map<number, Finding>();
  private readonly runs: DamagedRange[] = [];
  /** The first damage that was noted. */
  any: Finding | undefined;

  add(damage: DamagedRange): void {
    this.any ??= damage.finding;
    if (damage.first !== damage.last) this.runs.splice(this.countUpTo(damage.first), 0, damage);
    else if (!this.objects.has(damage.first)) this.objects.set(damage.first, damage.finding);
  }

  causeOf(objectid: number): Finding | undefined {
    const run = this.runs[this.countUpTo(objectid) - 1];
    return run && objectid <= run.last ? run.finding : this.objects.get(objectid);
  }

  private countUpTo(objectid: number): number {
    return bisect(this.runs.length, (index) => this.runs[index]!.first > objectid);
  }
}
