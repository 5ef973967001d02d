import { IntervalSet } from "../../base/interval-set.ts";
import { once } from "../../base/once.ts";
import type { Task } from "../../base/task.ts";
import { kindOf } from "../../checker/catalogue.ts";
import { DataChecksums } from "../../files/data-checksums.ts";
import {
  diskUseOf,
  findExtentOwners,
  type Bounds,
  type ExtentOwner,
} from "../../files/extent-owners.ts";
import { FileSystem } from "../../files/file-system.ts";
import type { InodeAddress } from "../../files/inode-set.ts";
import { DataEvidence } from "../../files/values/data-evidence.ts";
import type { ChecksumCoverage } from "../../fsck/data/checksum-coverage.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { rootsIn, type Root } from "../../volume/root.ts";
import type { Plan } from "../plan.ts";
import { SubvolumeFix, type FixContext } from "./subvolume-fix.ts";

/** The subvolumes that need fixes. The others, however many, are not read again. */
export class Scope implements FixContext {
  private readonly byId = new Map<number, SubvolumeFix>();
  readonly evidence: DataEvidence;
  readonly files = once(() => new FileSystem(this.plan.volume, this.task));

  constructor(
    readonly plan: Plan,
    readonly coverage: ChecksumCoverage,
    readonly task: Task,
  ) {
    const checksums = new DataChecksums(plan.volume, [plan.tree(TreeId.CSUM)]);
    this.evidence = new DataEvidence(plan.volume, checksums, task);
  }

  get subvolumes(): Iterable<SubvolumeFix> {
    return this.byId.values();
  }

  /** The subvolumes that the plan keeps, by id. */
  liveRoots(): Map<number, Root> {
    const roots = rootsIn(this.plan.tree(TreeId.ROOT)).filter(
      ({ id, isDead }) => isSubvolumeId(id) && !isDead,
    );
    return new Map(roots.map((root) => [root.id, root]));
  }

  /** Takes a subvolume into the scope. */
  open(id: number): SubvolumeFix {
    let subvolume = this.byId.get(id);
    if (!subvolume) this.byId.set(id, (subvolume = new SubvolumeFix(this, id)));
    return subvolume;
  }

  /** Takes in all that the check's findings touch. */
  async include({ findings, mismatches }: Diagnosis): Promise<void> {
    const live = this.liveRoots();
    const suspect = ({ subvolume, inode }: InodeAddress): void => {
      if (live.has(subvolume)) this.open(subvolume).suspects.add(inode);
    };
    for (const { problem, consequences, files } of findings) {
      if (kindOf(problem).remedy !== "repair") continue;
      for (const { place } of [problem, ...consequences]) {
        if (place.tree !== undefined && live.has(place.tree)) this.open(place.tree);
      }
      for (const file of files) suspect(file);
    }
    const disputed = new IntervalSet();
    for (const { reference, pointers, recorded } of mismatches) {
      const { isData, address, size } = reference;
      if (isData && pointers > recorded) disputed.add(address, address + Math.max(size, 1));
    }
    await findExtentOwners(this.plan.volume, disputed, this.task, suspect);
  }

  /** As `findExtentOwners`, with the edits so far. */
  async findOwners(
    wanted: IntervalSet,
    bounds: Bounds,
    found: (owner: ExtentOwner) => void,
  ): Promise<void> {
    const { plan, task, byId } = this;
    if (wanted.isEmpty) return;
    for (const [subvolume, { tree }] of byId) {
      for (const cursor = tree.items(); cursor.next();) {
        const use = diskUseOf(cursor.item, wanted, bounds);
        if (use) found({ ...use, subvolume });
        if (cursor.item.slot === 0 && task.due) await task.pause();
      }
    }
    const unlessEdited = (owner: ExtentOwner): void => {
      if (!byId.has(owner.subvolume)) found(owner);
    };
    await findExtentOwners(plan.volume, wanted, task, unlessEdited, bounds);
  }
}
