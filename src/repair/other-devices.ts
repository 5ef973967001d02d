/** The superblocks, on devices that are not the filesystem's own, that keep Linux from mounting it. */
import { displayName } from "../base/wording.ts";
import { SUPERBLOCK_SIZE, SuperFlag } from "../ondisk/superblock.ts";
import { hasLostSeedFlag, isOfFilesystem, type Member } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import type { Write } from "./commit/changes.ts";
import { editedSuperblock } from "./derive/superblocks.ts";
import type { Plan } from "./plan.ts";

/** Seeds that have lost their flag, and an abandoned target. */
export function otherDevicesToWrite({ members, abandonedTarget }: Volume): Member[] {
  return [...[...members.values()].filter(hasLostSeedFlag), abandonedTarget ?? []].flat();
}

export function otherDeviceWrites(plan: Plan): Write[] {
  const { volume } = plan;
  return otherDevicesToWrite(volume).flatMap((member) =>
    member === volume.abandonedTarget ? eraseTarget(plan, member) : flagSeed(plan, member),
  );
}

function eraseTarget(plan: Plan, { devid, device, copies, superblock }: Member): Write[] {
  plan.fix(`erase the superblocks of the abandoned target ${displayName(device.name)}`);
  return copies
    .filter((copy) => isOfFilesystem(copy, superblock))
    .map(({ offset }) => ({ devid, offset, bytes: new Uint8Array(SUPERBLOCK_SIZE) }));
}

/** Unlike btrfstune, it makes no commit, which could go over blocks that the filesystem needs. */
function flagSeed(plan: Plan, { devid, device, copies, superblock }: Member): Write[] {
  plan.fix(`set the seed flag of ${displayName(device.name)}, which makes it read-only again`);
  return copies
    .filter((copy) => !copy.fault && isOfFilesystem(copy, superblock))
    .map(({ offset, superblock: old }) => {
      const { bytes } = editedSuperblock(old, { flags: old.fields.flags | SuperFlag.SEEDING });
      plan.volume.checksum.seal(bytes);
      return { devid, offset, bytes };
    });
}
