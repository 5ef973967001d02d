/**
 * Deleted files and all that salvage draws on lie in space that the filesystem takes for free, so
 * that is where its next writes go. Output on the source is refused once either is involved.
 */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Device } from "../device.ts";
import { writesTo, type Stretch } from "./storage.ts";

/** A path that will be written to, and its part as a noun: "the report". */
export interface Output {
  readonly what: string;
  readonly path: string;
}

export class SourceGuard {
  /** Those that have yet to be looked at. */
  private outputs: readonly Output[] = [];
  private isAtRisk = false;

  constructor(private readonly devices: readonly Device[]) {}

  /** These take the place of any earlier ones. */
  willWrite(outputs: readonly Output[]): void {
    this.outputs = outputs;
    if (this.isAtRisk) this.onRemains();
  }

  /** To be called whenever deleted files or salvage come into play, however late. */
  readonly onRemains = (): void => {
    this.isAtRisk = true;
    for (const { what, path } of this.outputs) {
      const source = this.devices.map((device) => stretchUnder(path, device)).find(Boolean);
      if (!source) continue;
      throw new StartError(
        `${what} ${displayName(path)} lies on the source, ${displayName(source.path)}. Whatever ` +
          "is written there can overwrite deleted files and the remains that salvage needs. " +
          "Unmount it, and write to another disk; --force writes there all the same",
      );
    }
    this.outputs = [];
  };
}

/** The part of a device that writing at a path can change, if there is one. */
export function stretchUnder(path: string, device: Device): Stretch | undefined {
  return stretchesOf(device).find((each) => writesTo(path, each));
}

/** Behind a layer that moves bytes about, they may be anywhere in what the user gave. */
function stretchesOf({ placement, size, sources = [] }: Device): Stretch[] {
  if ("layer" in placement) return sources.map((path) => ({ path, start: 0, end: Infinity }));
  return [{ path: placement.path, start: placement.offset, end: placement.offset + size }];
}
