/**
 * Judges each block that a walk meets: every copy of it, and what the tree-checker said.
 * Needs: the faults of whole devices. Leaves: the damage in each block, by object id.
 */
import { IntervalSet } from "../base/interval-set.ts";
import { problem, type Place, type Problem } from "../checker/catalogue.ts";
import { checkBlock } from "../checker/tree-checker.ts";
import type { Logical } from "../ondisk/addresses.ts";
import { isSubvolumeId, onlyKey } from "../ondisk/key.ts";
import { TreeBlock, type Transient } from "../ondisk/tree-block.ts";
import { isStoredCopy, type Route } from "../volume/address-space.ts";
import { rangeOf, type BlockPointer } from "../volume/block-pointer.ts";
import { isVirtualAddress } from "../volume/block-store.ts";
import type { CopyFailure } from "../volume/block-verifier.ts";
import { CheckedBlock } from "../volume/checked-block.ts";
import { describeCopies, describeFault } from "../volume/copy-failures.ts";
import type { Visit } from "../volume/forest-walk.ts";
import type { Audit } from "./audit.ts";
import { damageOver, objectsIn, type DamagedRange } from "./damage-map.ts";
import { usualMembers } from "./data/mirror-scrub.ts";
import type { Finding } from "./findings.ts";

const NO_DAMAGE: readonly DamagedRange[] = [];

export class BlockAudit {
  /** Snapshots that share a bad block meet it one after another. */
  private readonly failures = new Map<string, Finding>();
  private readonly badCopies = new Map<number, Problem[]>();
  /** The blocks that only another mirror or the parity of an md array gave right. */
  private readonly outvoted = new IntervalSet();

  constructor(private readonly audit: Audit) {}

  inspect({ pointer, read, isFirst }: Visit): readonly DamagedRange[] {
    if (read.ok && read.block.corrections.length > 0) {
      return this.reportCorrections(pointer, read.block);
    }
    if (read.copies) {
      const identity = `${pointer.address} ${pointer.generation} ${read.copies[0]?.reason}`;
      const finding = this.failures.get(identity) ?? this.reportFailure(pointer, read.copies);
      this.failures.set(identity, finding);
      this.audit.loss ??= finding;
      this.noteBad(pointer);
      if (read.ok) this.audit.substitution ??= finding;
      const ranges = read.ok ? read.block.gaps : [rangeOf(pointer)];
      return ranges.map((range) => damageOver(range, finding));
    }
    if (!read.ok) return NO_DAMAGE;
    const { block } = read;
    if (isFirst && !isVirtualAddress(pointer.address)) this.compareCopies(pointer, block);
    if (block.problems.length === 0 && block.gaps.length === 0) return NO_DAMAGE;
    return this.damageWithin(block);
  }

  /** Whether a copy cannot be read because its device is missing or stale, which is a finding already. */
  readonly isExcused = (address: Logical, route: Route, failure: string): boolean =>
    failure !== "io-error" && failure !== "put-off" && !!this.deviceFault(address, route);

  /** Reports the bad copies, one finding to a device. */
  finish(): void {
    const { findings } = this.audit;
    for (const [device, copies] of this.badCopies) {
      const cause = findings.add(problem("mirror-damaged", { blocks: copies.length }, { device }));
      for (const copy of copies) findings.add(copy, cause);
    }
    const [first] = this.outvoted;
    if (first) {
      const members = usualMembers(this.audit.volume, this.outvoted);
      const bytes = this.outvoted.total;
      const facts = { what: "metadata", start: first[0], bytes, members } as const;
      findings.add(problem("array-member-wrong", facts));
    }
  }

  /** A corrected block is whole again, so as a rule its corrections only lead to the files that they touch. */
  private reportCorrections(pointer: BlockPointer, block: Transient<CheckedBlock>): DamagedRange[] {
    const damage = [];
    const findings = block.corrections.map((each) => this.audit.findings.add(each));
    if (isSubvolumeId(pointer.tree) && block.isLeaf && block.count > 0) {
      const all = { first: block.key(0), last: block.key(block.count - 1) };
      for (const finding of findings) {
        const { key } = finding.problem.place;
        damage.push(damageOver(key ? onlyKey(key) : all, finding));
      }
    }
    this.noteBad(pointer);
    if (block.gaps.length > 0) this.audit.loss ??= findings[0];
    const gaps = block.gaps.map((gap) => damageOver(gap, findings[0]!));
    return [...damage, ...this.damageWithin(block), ...gaps];
  }

  private damageWithin(block: Transient<CheckedBlock>): DamagedRange[] {
    const { findings, substitution } = this.audit;
    const damage = substitution ? block.gaps.map((gap) => damageOver(gap, substitution)) : [];
    const byObject = new Map<bigint, Finding>();
    for (const found of block.problems) {
      if (this.audit.vendorMarks.take(found)) continue;
      const { key } = found.place;
      const finding = findings.add(found, key && byObject.get(key.objectid));
      if (!key) continue;
      byObject.set(key.objectid, finding);
      damage.push(damageOver(onlyKey(key), finding));
    }
    return damage;
  }

  /** No copy is good. The copy that came closest to being right says best what happened. */
  private reportFailure(pointer: BlockPointer, copies: readonly CopyFailure[]): Finding {
    const { findings, volume } = this.audit;
    const { tree, address: block, level } = pointer;
    const place: Place = { tree, block, level };
    const near = copies.find(({ found, reason }) => found !== undefined || reason === "malformed");
    if (!near?.bytes) {
      const causes = copies.map(({ route }) => route && this.deviceFault(pointer.address, route));
      const facts = {
        copies: describeCopies(block, copies, volume.chunks),
        held: inodesHeld(pointer),
      };
      return findings.add(
        problem("block-unreadable", facts, place),
        causes.every(Boolean) ? causes[0] : undefined,
      );
    }

    const { reason, found = "", expected = "" } = near;
    const isOurs = reason === "malformed" || reason === "first-key" || reason === "last-key";
    const inner = isOurs ? checkBlock(new TreeBlock(near.bytes), volume.superblock) : undefined;
    const problems = inner?.problems.filter((each) => !this.audit.vendorMarks.take(each)) ?? [];
    if (reason === "generation") {
      problems.push(problem("parent-transid", { found, expected }, place));
    } else if (reason !== "malformed") {
      problems.push(
        problem("block-mismatch", { field: reason.replace("-", " "), found, expected }, place),
      );
    }
    const isCause = ({ place: { slot = -1 } }: Problem): boolean =>
      inner?.unusable.has(slot) ?? false;
    const first = problems.find(isCause) ?? problems.at(-1)!;
    const cause = findings.add(first);
    for (const other of problems) if (other !== first) findings.add(other, cause);
    return cause;
  }

  private compareCopies(pointer: BlockPointer, block: Transient<CheckedBlock>): void {
    const { space, blocks, superblock } = this.audit.volume;
    if (superblock.isMetadump) return;
    if (block.route?.alternative) {
      this.outvoted.add(pointer.address, pointer.address + superblock.nodeSize);
      return this.noteBad(pointer);
    }
    for (const route of space.routes(pointer.address)) {
      if (!isStoredCopy(route)) continue;
      const likeness = blocks.compareCopy(pointer, block, route);
      if (likeness === "same") continue;
      const failure = likeness === "different" ? undefined : likeness;
      if (failure && this.isExcused(pointer.address, route, failure)) continue;

      const copy = failure ? { reason: failure } : blocks.readCopy(pointer, route);
      const fault = copy instanceof CheckedBlock ? "differs from the other" : describeFault(copy);
      const device = this.deviceOf(pointer.address, route);
      const place = { device, tree: pointer.tree, block: pointer.address, level: pointer.level };
      this.noteBad(pointer);
      if (!this.badCopies.has(device)) this.badCopies.set(device, []);
      this.badCopies
        .get(device)!
        .push(problem("block-copy", { copy: route.copy + 1, fault }, place));
    }
  }

  private noteBad({ address }: BlockPointer): void {
    this.audit.badBlocks.add(address, address + this.audit.volume.superblock.nodeSize);
  }

  private deviceFault(address: Logical, route: Route): Finding | undefined {
    return this.audit.deviceFaults.get(this.deviceOf(address, route));
  }

  private deviceOf(address: Logical, route: Route): number {
    return this.audit.volume.chunks.find(address)?.locate(address, route.copy).devid ?? 0;
  }
}

function inodesHeld(pointer: BlockPointer): string {
  if (!isSubvolumeId(pointer.tree) || !pointer.from) return "";
  const { first, last } = objectsIn(rangeOf(pointer));
  if (first === last) return `items of inode ${first}`;
  return pointer.limit ? `inodes ${first} to ${last}` : `the inodes from ${first} on`;
}
