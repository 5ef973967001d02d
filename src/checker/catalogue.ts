import type { Logical } from "../ondisk/addresses.ts";
import type { Key } from "../ondisk/key.ts";
import type { ProblemKind } from "./problem-kind.ts";
import { accidentProblems } from "./problems/accidents.ts";
import { blockProblems } from "./problems/blocks.ts";
import { containerProblems } from "./problems/containers.ts";
import { deviceProblems } from "./problems/devices.ts";
import { fileProblems } from "./problems/files.ts";
import { itemProblems } from "./problems/items.ts";
import { logicalVolumeProblems } from "./problems/logical-volumes.ts";
import { mendedProblems } from "./problems/mended.ts";
import { salvageProblems } from "./problems/salvage.ts";
import { spaceProblems } from "./problems/space.ts";
import { subvolumeProblems } from "./problems/subvolumes.ts";
import { upkeepProblems } from "./problems/upkeep.ts";

/** Every problem that btrfs-doctor can name. Ids are stable: scripts depend on them. */
export const catalogue = {
  ...accidentProblems,
  ...upkeepProblems,
  ...deviceProblems,
  ...containerProblems,
  ...logicalVolumeProblems,
  ...blockProblems,
  ...itemProblems,
  ...fileProblems,
  ...subvolumeProblems,
  ...spaceProblems,
  ...mendedProblems,
  ...salvageProblems,
};

export type ProblemId = keyof typeof catalogue;
export type FactsOf<Id extends ProblemId> = Parameters<(typeof catalogue)[Id]["summary"]>[0];

/** Where a problem is, as far as that is known. */
export interface Place {
  readonly device?: number;
  readonly tree?: number;
  readonly block?: Logical;
  /** Of the block. */
  readonly level?: number;
  readonly slot?: number;
  readonly key?: Key;
  readonly inode?: number;
}

export type Problem<Id extends ProblemId = ProblemId> = {
  [Each in Id]: { readonly id: Each; readonly facts: FactsOf<Each>; readonly place: Place };
}[Id];

/** How a rule speaks up. Whoever hands it out knows the place; a rule may add to it. */
export type Report = <Id extends ProblemId>(id: Id, facts: FactsOf<Id>, place?: Place) => void;

export function problem<Id extends ProblemId>(
  id: Id,
  facts: FactsOf<Id>,
  place: Place = {},
): Problem {
  return { id, facts, place } as Problem;
}

export function kindOf({ id }: Problem): ProblemKind {
  return catalogue[id];
}

export function summaryOf(found: Problem): string {
  return kindOf(found).summary(found.facts as never);
}
