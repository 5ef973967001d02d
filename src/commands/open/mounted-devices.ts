import { displayName } from "../../base/wording.ts";
import { mountOf } from "../../devices/host/in-use.ts";
import { warn } from "../terminal/terminal.ts";

export function warnIfMounted(devices: readonly string[]): void {
  for (const path of devices) {
    const mount = mountOf(path);
    if (!mount) continue;
    const state = `${displayName(path)} ${displayName(mount)}`;
    warn(`${state}. If it is written to meanwhile, files may come back old or damaged.`);
  }
}
