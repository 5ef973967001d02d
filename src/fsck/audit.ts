import { IntervalSet } from "../base/interval-set.ts";
import type { Task } from "../base/task.ts";
import type { Report } from "../checker/catalogue.ts";
import { otherAccounting } from "../checker/features.ts";
import { PathFinder } from "../files/path-finder.ts";
import type { Logical } from "../ondisk/addresses.ts";
import type { KeyRange } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import type { Root } from "../volume/root.ts";
import { withoutStrayFeatures } from "../volume/stray-features.ts";
import { readRange, type TreeItem } from "../volume/tree.ts";
import type { Volume } from "../volume/volume.ts";
import { DamageMap } from "./damage-map.ts";
import { Findings, type Finding } from "./findings.ts";
import type { BackrefMismatch } from "./space/references.ts";
import { VendorMarks } from "./vendor-marks.ts";

/** What the passes of one check share: the volume, and what is known to be wrong so far. */
export class Audit {
  readonly findings = new Findings();
  readonly vendorMarks = new VendorMarks();
  /** The volume's, without the feature bits that nothing bears out. */
  readonly superblock: Superblock;
  /** The features, if any, under which the extent tree and its kin cannot be compared with the rest. */
  readonly otherAccounting: string;
  readonly paths: PathFinder;
  readonly roots: readonly Root[];
  /** By devid: why a device's copies are absent or out of date. */
  readonly deviceFaults = new Map<number, Finding>();
  /** The data that each finding concerns. One last pass turns it into files. */
  readonly dataAtStake = new Map<Finding, IntervalSet>();
  /** The tree blocks that have a bad copy. */
  readonly badBlocks = new IntervalSet();
  /** The first finding that kept pointers from being read, so that what they point at looks leaked. */
  loss: Finding | undefined;
  /** The first finding for which salvage put something else in place, which nothing accounts for. */
  substitution: Finding | undefined;
  /** The first finding of a pointer and a back reference that disagree. */
  wrongPointer: Finding | undefined;
  mismatches: readonly BackrefMismatch[] = [];
  private readonly damage = new Map<number, DamageMap>();

  constructor(
    readonly volume: Volume,
    readonly task: Task,
  ) {
    this.superblock = withoutStrayFeatures(volume);
    this.otherAccounting = otherAccounting(this.superblock).join(" and ");
    this.paths = new PathFinder(volume);
    this.roots = volume.roots();
  }

  /** A superblock that salvage made up states no usage, and that is no fault of the filesystem. */
  get isUsageUnstated(): boolean {
    const { superblock, problems } = this.volume;
    return (
      superblock.fields.bytesUsed === 0n && problems.some(({ id }) => id === "superblocks-lost")
    );
  }

  damageIn(tree: number): DamageMap {
    let map = this.damage.get(tree);
    if (!map) this.damage.set(tree, (map = new DamageMap()));
    return map;
  }

  /** The first damage in any of the trees. */
  causeIn(...trees: number[]): Finding | undefined {
    return trees.map((tree) => this.damage.get(tree)?.any).find(Boolean);
  }

  /** Reports a disagreement between trees: under the damage in one of them, if there is any. */
  reportAbout(...trees: number[]): Report {
    return this.findings.under(this.causeIn(...trees));
  }

  stake(finding: Finding, start: Logical, end: Logical): void {
    let data = this.dataAtStake.get(finding);
    if (!data) this.dataAtStake.set(finding, (data = new IntervalSet()));
    data.add(start, end);
  }

  /**
   * All the items of a small tree. Undefined if the tree is absent or none of it can be read; then
   * `subject` is noted as unchecked.
   */
  itemsOf(tree: number, subject: string, range?: KeyRange): TreeItem[] | undefined {
    const listed = this.volume.tree(tree);
    const read = listed && readRange(listed, range);
    if (read && (read.readable.length > 0 || read.gaps.length === 0)) return read.readable;
    this.findings.unchecked.add(subject);
    return undefined;
  }
}
