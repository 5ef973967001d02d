import type { ProblemId } from "../checker/catalogue.ts";
import type { Physical } from "../ondisk/addresses.ts";
import { devReplace, REPLACEMENT_DEVID, ReplaceState } from "../ondisk/device-items.ts";
import { key, KeyType, ObjectId, TreeId } from "../ondisk/key.ts";
import { lookUp, LOST } from "./tree.ts";
import type { Volume } from "./volume.ts";

/** The device tree's record of the last `btrfs replace`. */
export interface Replacement {
  /** The id of the old device, while it runs. */
  readonly source: bigint;
  /** "running" includes suspended, and "none" a state that no kernel writes. */
  readonly state: "none" | "running" | "finished" | "cancelled";
  /** The old device is copied up to this byte. */
  readonly cursor: Physical;
  /** When it ended, which tells one finished replace from another. */
  readonly stopped: bigint;
}

const STATES: Readonly<Record<number, Replacement["state"]>> = {
  [ReplaceState.STARTED]: "running",
  [ReplaceState.SUSPENDED]: "running",
  [ReplaceState.FINISHED]: "finished",
  [ReplaceState.CANCELED]: "cancelled",
};

const ENDINGS: readonly ProblemId[] = ["replace-retired", "replace-abandoned", "replace-partial"];

export const REPLACEMENT_KEY = key(ObjectId.DEV_STATS, KeyType.DEV_REPLACE, 0);

/** Undefined if the record cannot be read. */
export function lastReplacement(volume: Volume): Replacement | undefined {
  const tree = volume.tree(TreeId.DEV);
  const item = tree ? lookUp(tree, REPLACEMENT_KEY) : LOST;
  if (item.state === "lost") return undefined;
  if (item.state === "absent") return { source: 0n, state: "none", cursor: 0, stopped: 0n };
  const { sourceDevid, state, cursorLeft, timeStopped } = devReplace.read(
    item.value.view,
    item.value.at,
  );
  return {
    source: sourceDevid,
    state: STATES[Number(state)] ?? "none",
    cursor: Number(cursorLeft),
    stopped: timeStopped,
  };
}

/** Whether it is recorded as running, for a device that the chunk tree is known not to have. */
export function lacksSource({ chunkTree }: Volume, { state, source }: Replacement): boolean {
  const listed = key(ObjectId.DEV_ITEMS, KeyType.DEV_ITEM, source);
  return state === "running" && lookUp(chunkTree, listed).state === "absent";
}

/** Whether it is recorded as running, though it has ended or can never go on. */
export function hasBrokenReplacement(volume: Volume): boolean {
  const replacement = lastReplacement(volume);
  if (replacement?.state !== "running") return false;
  const hasEnded =
    !volume.members.has(REPLACEMENT_DEVID) &&
    volume.accidents.some(({ problem }) => ENDINGS.includes(problem.id));
  return hasEnded || lacksSource(volume, replacement);
}

/** Whether a `btrfs replace` has begun, and a mount would go on with it. */
export function isReplacingDevice(volume: Volume): boolean {
  if (volume.members.has(REPLACEMENT_DEVID)) return true;
  return lastReplacement(volume)?.state === "running" && !hasBrokenReplacement(volume);
}
