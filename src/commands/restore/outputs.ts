import type { CommandChoices } from "../open/open-filesystem.ts";
import type { RestoreFlags } from "./options.ts";

const SEEKING_FLAGS = ["deleted", "only-deleted", "fs-root", "tree-root"] as const;

/** What a restore writes, which must not land on the remains that it reads. */
export function outputsOf(
  folder: string | undefined,
  flags: Partial<RestoreFlags>,
): CommandChoices {
  const copies = !flags["dry-run"] && !flags["list-roots"];
  const archive = flags.tar === "-" ? "/dev/stdout" : flags.tar;
  const paths = {
    "the destination": copies ? folder : undefined,
    "the archive": copies ? archive : undefined,
    "the report": flags.report,
  };
  return {
    outputs: Object.entries(paths).flatMap(([what, path]) => (path ? [{ what, path }] : [])),
    seeksRemains: SEEKING_FLAGS.some((name) => flags[name]),
  };
}
