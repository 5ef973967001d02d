import type { CommandOrGroup } from "./cli/command.ts";
import { completionOf } from "./cli/completion.ts";

const browsing = (): Promise<typeof import("./browsing.ts")> => import("./browsing.ts");

/** In the order of the help. Each loads when it is called for, which keeps the start short. */
const LOADERS: Record<string, () => Promise<CommandOrGroup>> = {
  disks: async () => (await import("./disks/disks.ts")).disks,
  check: async () => (await import("./check/check.ts")).check,
  restore: async () => (await import("./restore/restore.ts")).restore,
  browse: async () => (await import("./browse/browse.ts")).browse,
  mount: async () => (await import("./mount/mount.ts")).mount,
  send: async () => (await import("./send/send.ts")).send,
  image: async () => (await import("./image/image.ts")).image,
  explain: async () => (await browsing()).explain,
  ls: async () => (await browsing()).ls,
  cat: async () => (await browsing()).cat,
  filesystem: async () => (await browsing()).filesystem,
  subvolume: async () => (await browsing()).subvolume,
  device: async () => (await browsing()).device,
  qgroup: async () => (await browsing()).qgroup,
  "dump-tree": async () => (await browsing()).dumpTree,
  "inspect-internal": async () => (await browsing()).inspectInternal,
  rescue: async () => ({
    name: "rescue",
    summary: "Make one particular repair, or undo one",
    commands: (await import("./repair/rescue.ts")).rescueCommands,
  }),
  completion: async () => completionOf(loadCommands),
};

/** The command or group of this name if there is one, and otherwise all of them. */
export function loadCommands(name = ""): Promise<CommandOrGroup[]> {
  const loaders = Object.hasOwn(LOADERS, name) ? [LOADERS[name]!] : Object.values(LOADERS);
  return Promise.all(loaders.map((load) => load()));
}
