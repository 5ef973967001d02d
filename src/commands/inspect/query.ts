/** The frame of the commands that ask a filesystem one question. */
import type { Output } from "../../devices/host/source-guard.ts";
import { Inspection, LookupError } from "../../inspect/inspection.ts";
import {
  defineCommand,
  Exit,
  formatOption,
  without,
  type Command,
  type ExitCode,
  type Flags,
  type OptionTable,
} from "../cli/command.ts";
import { filesystemOptions, inputsOf, openFilesystem } from "../open/open-filesystem.ts";
import { terminalTask } from "../terminal/progress.ts";
import { say, warn } from "../terminal/terminal.ts";
import { isList, printJson } from "./json.ts";
import type { Operands } from "./operands.ts";

export const deletedOption = {
  deleted: {
    type: "boolean",
    describe: "With deleted files, at the paths that restore gives them",
  },
} as const;

export interface Query<Table extends OptionTable, Subject, Answer extends object> extends Omit<
  Command<Table>,
  "operands" | "run"
> {
  readonly operands: Operands<Subject>;
  /** The files that it will write. Throws if one is among the `inputs`. */
  outputs?(flags: Flags<Table>, inputs: readonly string[], isJson: boolean): Promise<Output[]>;
  /** The answer is also the JSON. A field of it may be a generator, for a list of any length. */
  ask(inspection: Inspection, subject: Subject, flags: Flags<Table>): Answer | Promise<Answer>;
  print(answer: Answer, flags: Flags<Table>, inspection: Inspection): void;
}

export function defineQuery<const Table extends OptionTable, Subject, Answer extends object>(
  query: Query<Table, Subject, Answer>,
): Command {
  // A query's own flag takes the place of a common one of that name, as in "encoded-read --offset".
  const common = without({ ...formatOption, ...filesystemOptions }, query.options);
  return defineCommand({
    ...query,
    operands: query.operands.usage,
    options: { ...query.options, ...common } as OptionTable,
    async run(words, flags) {
      const ownFlags = flags as Flags<Table>;
      const [paths, subject] = query.operands.split(words, flags);
      const commonFlags = without(flags, query.options) as Flags<typeof filesystemOptions>;
      const isJson = flags.format === "json";
      const outputs = await query.outputs?.(ownFlags, inputsOf(paths, commonFlags), isJson);
      const answerFrom = async (inspection: Inspection): Promise<void> => {
        const answer = await query.ask(inspection, subject, ownFlags);
        if (isJson) printJson({ ...answer, damage: inspection.damage });
        else if (flags.silent) exhaust(answer);
        else query.print(answer, ownFlags, inspection);
      };
      return inspect(paths, commonFlags, answerFrom, outputs);
    },
  });
}

/** A list that is made as it is read meets its damage only then. */
function exhaust(answer: object): void {
  for (const list of Object.values(answer).filter(isList)) for (const each of list) void each;
}

/** Opens a filesystem for `work`, then tells of the damage that the work ran into. */
export async function inspect(
  paths: readonly string[],
  flags: Flags<typeof filesystemOptions>,
  work: (inspection: Inspection) => Promise<void> | void,
  outputs?: readonly Output[],
): Promise<ExitCode> {
  const task = terminalTask();
  const inspection = new Inspection(await openFilesystem(paths, flags, task, { outputs }), task);
  const { damage } = inspection;
  let refusal: string | undefined;
  try {
    await work(inspection);
  } catch (error) {
    // Beside damage, what cannot be found may well have been there: that is no fault of usage.
    if (!(error instanceof LookupError) || damage.size === 0) throw error;
    refusal = error.message;
  }
  damage.forEach((each) => warn(each));
  if (refusal) say(`btrfs-doctor: ${refusal}`);
  return damage.size > 0 ? Exit.DAMAGE : Exit.OK;
}
