/**
 * Turns the summary of a subvolume into findings, with the files that each touches.
 * Needs: the finished summary. Leaves: the subvolume's entries for other subvolumes.
 */
import type { Problem } from "../../checker/catalogue.ts";
import { keysOf, ObjectId } from "../../ondisk/key.ts";
import type { Link } from "../../ondisk/links.ts";
import type { BlockPointer } from "../../volume/block-pointer.ts";
import type { Tree } from "../../volume/tree.ts";
import type { Audit } from "../audit.ts";
import type { DamagedRange } from "../damage-map.ts";
import type { Finding } from "../findings.ts";
import type { Ledger } from "../fingerprint.ts";
import { disputesIn, nameLedger, surveyNames, type Dispute } from "./name-disputes.ts";
import { inodeProblemsOf } from "./reachability.ts";
import type { InodeContext, Summary } from "./summary.ts";

/** A lower tree is read again in less time than a ledger takes to sum. */
const LARGE_TREE_LEVEL = 2;

export class SubvolumeAudit {
  /** Those that have items, and those that only have names left. */
  inodeCount = 0;
  /** By subvolume. */
  readonly subvolumeEntries = new Map<number, Link[]>();
  /** Of the subvolume that is being walked, if it has one. */
  ledger: Ledger | undefined;
  /** Snapshots of a damaged subvolume have the same sum, and need not be searched again. */
  private readonly disputesBySum = new Map<string, Dispute[]>([["", []]]);

  constructor(
    private readonly audit: Audit,
    readonly context: InodeContext,
  ) {}

  /** Comes before a subvolume's walk. Where blocks are lost, names are likely to be in dispute. */
  expect({ level }: BlockPointer): void {
    const isWorthIt = this.audit.loss !== undefined && level >= LARGE_TREE_LEVEL;
    this.context.ledger = this.ledger = isWorthIt ? nameLedger() : undefined;
  }

  async judge(tree: Tree, summary: Summary): Promise<void> {
    const entries: Link[] = [];
    this.subvolumeEntries.set(tree.id, entries);
    this.inodeCount += summary.inodeCount;
    for (const note of summary.notes) {
      if (note.kind === "subvolume") entries.push(note.link);
      if (note.kind === "damage") this.noteDamage(tree, note.damage);
    }
    this.reportDisputes(tree, await this.disputesOf(tree, summary));
    const damage = this.audit.damageIn(tree.id);
    for (const found of inodeProblemsOf(tree, summary)) {
      const { inode } = found.place;
      const finding = this.report(
        tree,
        found,
        inode === undefined ? undefined : damage.causeOf(inode),
      );
      if (inode !== undefined) damage.add({ finding, first: inode, last: inode });
    }
  }

  /** Inodes with items left in the range are named here, and those without show up by their names. */
  private noteDamage(tree: Tree, damage: DamagedRange): void {
    this.audit.damageIn(tree.id).add(damage);
    const first = Math.max(damage.first, ObjectId.FIRST_FREE);
    const last = Math.min(damage.last, Number.MAX_SAFE_INTEGER);
    if (first > last) return;
    const cursor = tree.items({ first: keysOf(first).first, last: keysOf(last).last });
    while (cursor.next()) {
      damage.finding.files.add({ subvolume: tree.id, inode: cursor.item.objectid });
    }
  }

  private async disputesOf(tree: Tree, { nameSum }: Summary): Promise<Dispute[]> {
    if (!this.disputesBySum.has(nameSum)) {
      const { context, ledger } = this;
      const { task } = this.audit;
      // The walk's ledger lacks the facts of shared subtrees, and its sum shows whether they matter.
      const disputes =
        ledger?.sum === nameSum
          ? await disputesIn(tree, ledger, task)
          : (await surveyNames(tree, context, task)).disputes;
      this.disputesBySum.set(nameSum, disputes);
    }
    return this.disputesBySum.get(nameSum)!;
  }

  /** One wrong field splits a name in two halves that share a target or a name: one finding. */
  private reportDisputes(tree: Tree, disputes: readonly Dispute[]): void {
    const damage = this.audit.damageIn(tree.id);
    const byName = new Map<string, Finding>();
    const inDirectories: DamagedRange[] = [];
    const vanished = new Set<number>();
    for (const { problem, directory, name, target, indexes, items, refs } of disputes) {
      const identity = `${directory} ${name.toString("latin1")}`;
      const inode = problem.place.inode!;
      const cause = damage.causeOf(inode) ?? damage.causeOf(directory) ?? byName.get(identity);
      const finding = this.report(tree, problem, cause);
      byName.set(identity, finding);
      if (inode !== directory) damage.add({ finding, first: inode, last: inode });
      inDirectories.push({ finding, first: directory, last: directory });
      if (refs.length === 0 && inode === target) {
        this.audit.paths.hint(tree.id, indexes[0] ?? items[0]!);
      }
      if (problem.id === "name-dangling") vanished.add(target);
    }
    for (const each of inDirectories) damage.add(each);
    this.inodeCount += vanished.size;
  }

  private report(tree: Tree, found: Problem, cause: Finding | undefined): Finding {
    const { inode } = found.place;
    const finding = this.audit.findings.add(
      { ...found, place: { ...found.place, tree: tree.id } },
      cause,
    );
    if (inode !== undefined) finding.files.add({ subvolume: tree.id, inode });
    return finding;
  }
}
