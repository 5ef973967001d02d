import type { Task } from "../../base/task.ts";
import { kindOf } from "../../checker/catalogue.ts";
import { findExtentOwners } from "../../files/extent-owners.ts";
import type { InodeAddress } from "../../files/path-lookup.ts";
import type { ChecksumCoverage } from "../../fsck/data/checksum-coverage.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { isSubvolumeId, TreeId } from "../../ondisk/key.ts";
import { rootsIn, type Root } from "../../volume/root.ts";
import type { Plan } from "../plan.ts";
import type { ExtentRecords } from "./extent-records.ts";
import { SubvolumeFix } from "./subvolume-fix.ts";

/** The subvolumes that need fixes. The others, however many, are not read again. */
export class Scope {
  private readonly byId = new Map<number, SubvolumeFix>();

  constructor(
    readonly plan: Plan,
    /** Which data has checksums, in the plan. */
    readonly coverage: ChecksumCoverage,
    readonly task: Task,
  ) {}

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
  async include({ findings }: Diagnosis, records: ExtentRecords): Promise<void> {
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
    await findExtentOwners(this.plan.volume, records.disputedData, this.task, suspect);
  }
}
