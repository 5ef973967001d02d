import type { Row, Status } from "../protocol.ts";
import type { Route } from "./route.ts";
import type { Tick, Ticks } from "./ticks.ts";

/** What each view is given. */
export interface ViewProps {
  readonly status: Status;
  readonly route: Route;
  readonly ticks: Ticks;
  readonly setTicks: (ticks: Ticks) => void;
}

export const EVERYTHING: Tick = { path: "", name: "All files", deleted: false };

export function isFolder({ kind }: Row): boolean {
  return kind === "folder" || kind === "subvolume" || kind === "snapshot";
}

export function tickOf({ path, name, within }: Row, deleted: boolean): Tick {
  if (path === "") return { ...EVERYTHING, deleted };
  return { path, name: `${within === "/" ? "" : within}/${name}`, deleted };
}
