/** No write goes over bytes that belong to something else, unless the user gives that up by name. */
import { StartError } from "../base/start-error.ts";
import { displayName, shellWord } from "../base/wording.ts";
import type { Accident, Claim } from "../devices/accident.ts";
import type { Diagnosis } from "../fsck/diagnose.ts";
import { SUPERBLOCK_OFFSETS } from "../ondisk/superblock.ts";
import type { Volume } from "../volume/volume.ts";
import { Plan } from "./plan.ts";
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

/**
 * Lists the claims among the losses, and erases their headers, lest anything mount those again.
 * That is a plan by itself where `proposal` is none.
 */
export function givingUp(
  claims: readonly Claim[],
  proposal: Proposal | undefined,
  volume: Volume,
  diagnosis: Diagnosis,
): Proposal | undefined {
  // btrfs keeps nothing before its superblock, so no other write of a plan goes there.
  const erasures = [...volume.members.values()]
    .filter(({ device }) => claims.some(({ headerOn }) => headerOn === device.name))
    .map(({ devid }) => ({ devid, offset: 0, bytes: new Uint8Array(SUPERBLOCK_OFFSETS[0]!) }));
  if (!proposal && erasures.length === 0) return undefined;
  const { plan, changes, ...rest } = proposal ?? {
    plan: new Plan(volume),
    changes: { blocks: [], superblocks: [] },
    result: volume,
    outcome: diagnosis,
    isDataVerified: diagnosis.isDataVerified,
    objections: [],
    harmed: [],
  };
  for (const { what } of claims) plan.lose(what);
  if (erasures.length > 0) plan.fix("erase the header of what is given up");
  return { ...rest, plan, changes: { ...changes, blocks: [...changes.blocks, ...erasures] } };
}
