/** Writes the inodes and file extents that readers work out for damaged files. */
import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import { pointsAt } from "../../files/values/data-evidence.ts";
import { InodeCorrector } from "../../files/values/inode-corrector.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { pointsAtDisk } from "../../ondisk/file-extents.ts";
import { KeyType } from "../../ondisk/key.ts";
import { isProven } from "../../volume/tree.ts";
import { isInodeId } from "./item-values.ts";
import type { Scope } from "./scope.ts";
import type { SubvolumeFix } from "./subvolume-fix.ts";

const DISPUTED =
  "certainty about these files, since the extent tree had some of their data at another offset";

export async function fixFileItems(subvolume: SubvolumeFix): Promise<void> {
  const { tree, scope } = subvolume;
  const corrector = new InodeCorrector(tree, scope.evidence);
  const lost = subvolume.mayLackInodes ? corrector.lostInodes() : [];
  for (const inode of new Set([...subvolume.suspects, ...lost].filter(isInodeId))) {
    const { tree: corrected, extents, impossible, isDisputed } = corrector.correct(inode);
    if (scope.task.due) await scope.task.pause();
    if (isDisputed) scope.plan.doubt(DISPUTED, { subvolume: subvolume.id, inode });
    for (const { key, data, trust } of corrected.edits) {
      if (data) tree.put(key, data, { doubt: trust.doubt, suspect: false });
      else tree.remove(key);
      const what = key.type === KeyType.INODE_ITEM ? "a field of an inode" : "a file's extents";
      subvolume.fix(`set ${what} to what the other records show`, inode);
    }
    for (const { key } of impossible) {
      tree.remove(key);
      subvolume.fix("remove an extent that cannot be right", inode);
    }
    for (const extent of extents) {
      const record = pointsAtDisk(extent) ? scope.evidence.provenAt(extent.address) : undefined;
      const isRecorded = record?.state === "found" && pointsAt(extent, record.value);
      if (record && !isRecorded) subvolume.unrecorded.push(extent);
    }
  }
}

/**
 * Where the extent tree is lost too, only the other files can show that an extent's space has gone to
 * another. It gives way to any that is recorded, then to one that is proven, then to a newer one.
 */
export async function fixContestedSpace(scope: Scope): Promise<void> {
  const unrecorded = [...scope.subvolumes]
    .flatMap((subvolume) => subvolume.unrecorded.map((extent) => ({ subvolume, extent })))
    .sort(
      ({ extent: a }, { extent: b }) =>
        Number(isProven(b)) - Number(isProven(a)) || b.generation - a.generation,
    );
  const nameOf = (subvolume: number, inode: number, address: Logical): string =>
    `${subvolume} ${inode} ${address}`;
  const contenders = new Set(
    unrecorded.map(({ subvolume, extent }) =>
      nameOf(subvolume.id, Number(extent.key.objectid), extent.address),
    ),
  );
  const wanted = new IntervalSet(
    unrecorded
      .map(({ extent: { address, diskLength } }): Interval => [address, address + diskLength])
      .sort(([a], [b]) => a - b),
  );
  const taken = new IntervalSet();
  const ends = new Map<Logical, Logical>();
  const take = (start: Logical, end: Logical): void => {
    taken.add(start, end);
    ends.set(start, end);
  };
  await scope.findOwners(wanted, "whole", ({ subvolume, inode, start, end }) => {
    if (!contenders.has(nameOf(subvolume, inode, start))) take(start, end);
  });
  for (const { subvolume, extent } of unrecorded) {
    const { address, diskLength, key } = extent;
    const end = address + diskLength;
    if (ends.get(address) === end || !taken.overlaps(address, end)) {
      take(address, end);
    } else {
      subvolume.tree.remove(key);
      subvolume.fix(
        "remove an older extent whose space another file has taken",
        Number(key.objectid),
      );
    }
  }
}
