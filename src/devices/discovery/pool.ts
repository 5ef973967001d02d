/** Devices that have come together, and what can be opened on them. */
import type { Device } from "../device.ts";
import type { MdMember } from "../md/member.ts";
import type { Roster } from "../md/roster.ts";
import { inside, type Candidate } from "./discoveries.ts";

export interface Pool {
  readonly members: Candidate;
  volumes(): Promise<PooledVolume[]>;
}

/** An md array, a logical volume or a bcache device. */
export interface PooledVolume {
  /** Set for a logical volume: "group/volume". */
  readonly name?: string;
  /** Set if it is opened only when it is named. */
  readonly isOnRequest?: boolean;
  open(): Promise<Candidate>;
}

export interface SettledArray {
  readonly roster: Roster;
  readonly members: Candidate;
}

/** Decides how the members of an array are used. */
export type Settle = (members: ReadonlyMap<MdMember, Candidate>) => Promise<SettledArray>;

/** For volumes that have no names. */
export function poolOf(
  members: Candidate,
  openers: () => (() => { device: Device; description: string })[],
): Pool {
  const volumes = async (): Promise<PooledVolume[]> =>
    openers().map((opener) => ({
      async open() {
        const { device, description } = opener();
        return inside(members, description, device);
      },
    }));
  return { members, volumes };
}
