import type { IntervalSet } from "../../base/interval-set.ts";
import type { PartitionTable } from "../partitions/partition.ts";
import type { Candidate } from "./discoveries.ts";

/** What was passed on the way, and is worth a second look if the first does not find it all. */
export class Leads {
  /** Disks that may hold what no table lists, each with the stretches that are accounted for. */
  readonly searchable = new Map<Candidate, IntervalSet>();
  /** The tables of disks that are md members too. One or the other is left from an earlier use. */
  readonly shadowed = new Map<Candidate, PartitionTable>();
  /** The disks that have a table. */
  readonly tables = new Map<Candidate, PartitionTable>();
  /** Volumes that have another owner, who may have come after btrfs. */
  readonly formatted = new Set<Candidate>();
  /** Whatever was looked into and did not say that it is an md member, which it still may be. */
  readonly strays = new Set<Candidate>();

  forget(isMeant: (candidate: Candidate) => boolean): void {
    for (const group of [this.searchable, this.tables, this.formatted, this.strays]) {
      for (const candidate of group.keys()) if (isMeant(candidate)) group.delete(candidate);
    }
  }
}
