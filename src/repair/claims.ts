/** No write goes over bytes that belong to something else, unless the user gives that up by name. */
import { roundDown } from "../base/numbers.ts";
import { StartError } from "../base/start-error.ts";
import { displayName, shellWord } from "../base/wording.ts";
import type { Accident, Claim } from "../devices/accident.ts";
import { bytesAt } from "../devices/container/layer.ts";
import { MIN_BLOCK_SIZE, SUPERBLOCK_OFFSETS } from "../ondisk/superblock.ts";
import type { Write } from "./commit/changes.ts";
import type { Proposal } from "./proposal.ts";
import { Refusal } from "./refusal.ts";

/** Gives the claims, which are then all given up. */
export function requireGivenUp(accidents: readonly Accident[], names: readonly string[]): Claim[] {
  const claims = accidents.flatMap(({ claim }) => claim ?? []);
  const standing = claims.filter(({ name }) => !names.includes(name));
  if (standing.length > 0) {
    const flags = [...new Set(standing.map(({ name }) => `--give-up ${shellWord(name)}`))];
    throw new Refusal(
      `that would destroy ${standing.map(({ what }) => what).join(", and ")}`,
      `Copy out what you need of it first. If it may go, add ${flags.join(" ")}.`,
    );
  }
  return claims;
}

/** A name that fits nothing was likely meant for other devices than those that were given. */
export function requireClaimed(accidents: readonly Accident[], names: readonly string[]): void {
  const known = accidents.flatMap(({ claim }) => claim?.name ?? []);
  const idle = names.find((name) => !known.includes(name));
  if (idle === undefined) return;
  const rest = known.length > 0 ? `the names here are ${known.join(", ")}` : "leave the flag out";
  throw new StartError(`there is no "${displayName(idle)}" to give up; ${rest}`);
}

/** Lists the claims among the losses, and erases their signatures, lest anything mount those again. */
export function givingUp(proposal: Proposal, claims: readonly Claim[]): Proposal {
  const { plan, changes } = proposal;
  for (const { what } of claims) plan.lose(what);
  const signatures = claims.flatMap((claim) => claim.signatures ?? []);
  const writes = new Map<string, Write>();
  for (const { devid, device } of plan.volume.members.values()) {
    // btrfs keeps nothing before its superblock, so no other write of the plan goes there.
    for (const { offset, length } of signatures.filter((each) => each.device === device.name)) {
      const start = roundDown(offset, MIN_BLOCK_SIZE);
      const bytes =
        writes.get(`${devid} ${start}`)?.bytes ?? bytesAt(device, start, MIN_BLOCK_SIZE);
      if (!bytes || start >= SUPERBLOCK_OFFSETS[0]!) continue;
      bytes.fill(0, offset - start, offset - start + length);
      writes.set(`${devid} ${start}`, { devid, offset: start, bytes });
    }
  }
  return { ...proposal, changes: { ...changes, blocks: [...changes.blocks, ...writes.values()] } };
}
