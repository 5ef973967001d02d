import { displayName } from "../../base/wording.ts";
import manifest from "../../../package.json" with { type: "json" };

/** What the user sees of an exception that nothing expected, in place of a stack trace. */
export function describeBug(error: unknown): string {
  const origin =
    error instanceof Error ? /at (?:async )?([\w.$]+) /.exec(error.stack ?? "")?.[1] : undefined;
  return (
    `internal error: ${displayName(String(error))} (in ${origin ?? "main"})\n` +
    `This is a bug in ${manifest.name} ${manifest.version}, on Node ${process.versions.node}. Please send us these ` +
    `lines, your command, and the output of "${manifest.name} inspect-internal dump-super -f".`
  );
}
