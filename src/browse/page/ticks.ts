import { parentOf } from "./route.ts";

export interface Tick {
  readonly path: string;
  /** The whole path, to show. */
  readonly name: string;
  /** Whether deleted files were in sight when it was ticked. */
  readonly deleted: boolean;
}

/** "barred" lies in a folder that is left out, which `restore --exclude` does not enter. */
export type TickState = "on" | "off" | "partly" | "barred";

/** What is to be restored: some paths, less some that lie inside those. */
export class Ticks {
  private readonly above = new Set<string>();

  constructor(
    readonly chosen: ReadonlyMap<string, Tick> = new Map(),
    readonly excluded: ReadonlyMap<string, Tick> = new Map(),
  ) {
    for (const path of [...chosen.keys(), ...excluded.keys()]) {
      for (const folder of foldersAbove(path)) this.above.add(folder);
    }
  }

  get count(): number {
    return this.chosen.size;
  }

  stateOf(path: string): TickState {
    const folders = foldersAbove(path);
    if (folders.some((folder) => this.excluded.has(folder))) return "barred";
    if (this.excluded.has(path)) return "off";
    if (this.above.has(path)) return "partly";
    return [path, ...folders].some((each) => this.chosen.has(each)) ? "on" : "off";
  }

  toggled(tick: Tick): Ticks {
    const state = this.stateOf(tick.path);
    return state === "barred" ? this : this.with([tick], state !== "on");
  }

  /** None of `ticks` may be barred. */
  with(ticks: readonly Tick[], isOn: boolean): Ticks {
    const paths = new Set(ticks.map(({ path }) => path));
    const isApart = ([path]: [string, Tick]): boolean =>
      ![path, ...foldersAbove(path)].some((each) => paths.has(each));
    const chosen = new Map([...this.chosen].filter(isApart));
    const excluded = new Map([...this.excluded].filter(isApart));
    for (const tick of ticks) {
      const folders = foldersAbove(tick.path);
      if (folders.some((folder) => paths.has(folder))) continue;
      const isInside = folders.some((folder) => chosen.has(folder));
      if (isOn !== isInside) (isOn ? chosen : excluded).set(tick.path, tick);
    }
    return new Ticks(chosen, excluded);
  }
}

function foldersAbove(path: string): string[] {
  const folders = [];
  for (let up = path; up !== "";) folders.push((up = parentOf(up)));
  return folders;
}
