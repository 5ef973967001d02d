import type { Argv } from "yargs";
import manifest from "../../package.json" with { type: "json" };
import { loadPackage } from "../base/load-package.ts";
import { errorCode, RuinError, StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { DeviceGone } from "../devices/device-watch.ts";
import { loadCommands } from "./command-list.ts";
import { Exit, type Command, type CommandGroup, type ExitCode } from "./command.ts";
import { helpFor } from "./help.ts";
import { endInterrupted, forgetInterruptions, Interrupted } from "./interruption.ts";
import { clearStatus, ClosedPipe, FailedOutput, flush, print, sayLast } from "./terminal.ts";
import { whileRead } from "./terminal.ts";
import { confirmDevices, forgetDevices } from "./watched-devices.ts";

const PROGRAM = "btrfs-doctor";

type Job = () => Promise<ExitCode>;

/** Runs the command line and gives the exit code. No exception gets past it. */
export async function main(words: string[]): Promise<ExitCode> {
  try {
    const job = await parse(words);
    const exitCode = await job();
    if (exitCode !== Exit.OK) confirmDevices();
    whileRead(flush);
    clearStatus();
    return exitCode;
  } catch (error) {
    if (error instanceof ClosedPipe) return Exit.OK;
    if (error instanceof Interrupted) {
      endInterrupted(error);
      return Exit.USAGE;
    }
    const cause = causeOf(error);
    sayLast(`${PROGRAM}: ${describe(cause)}`);
    return cause instanceof RuinError ? Exit.DAMAGE : Exit.USAGE;
  } finally {
    forgetInterruptions();
    forgetDevices();
  }
}

async function parse(words: string[]): Promise<Job> {
  const version = `${PROGRAM} ${manifest.version}`;
  if (words.length === 1 && words[0] === "--version") return printing(version);
  const entries = await loadCommands(words[0]);
  const help = helpFor(words, entries);
  if (help !== undefined) return printing(help);

  let job: Job | undefined;
  const parser = loadPackage<() => Argv>("yargs/yargs")()
    .version(version)
    .help(false)
    .locale("en")
    .parserConfiguration({
      "boolean-negation": false,
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .strictOptions();
  register(parser, entries, [], (chosen) => (job = chosen));

  let answer = "";
  parser.parseSync(words, {}, (error, _flags, output) => {
    if (error) throw new StartError(`${complaintOf(error)}; add --help to see the flags`);
    answer = output;
  });
  return job ?? printing(answer);
}

/** Yargs lists wrong choices on several lines. */
function complaintOf({ message }: Error): string {
  const [, flag, given, choices] =
    /Argument: (\S+), Given: (.*), Choices: (.*)/.exec(message) ?? [];
  return displayName(flag ? `--${flag} takes one of ${choices}, not ${given}` : message);
}

function printing(text: string): Job {
  return async () => {
    print(text);
    return Exit.OK;
  };
}

function register(
  parser: Argv,
  entries: readonly (Command | CommandGroup)[],
  path: readonly string[],
  choose: (job: Job) => void,
): void {
  const names = entries.map((entry) => entry.name).join(", ");
  parser.command("$0", false, {}, (flags) => {
    const word = flags._[path.length];
    const complaint = word
      ? `there is no command "${displayName(String(word))}"`
      : "name a command";
    throw new StartError(
      `${complaint}; choose from ${names}, or see ${[PROGRAM, ...path].join(" ")} --help`,
    );
  });
  for (const entry of entries) {
    const inner = [...path, entry.name];
    if ("commands" in entry) {
      parser.command(entry.name, entry.summary, (group) => {
        register(group, entry.commands, inner, choose);
      });
      continue;
    }
    parser.command(
      entry.name,
      entry.summary,
      (command) => command.options(entry.options),
      (flags) => {
        rejectRepeats(entry, flags);
        choose(() => entry.run(flags._.slice(inner.length).map(String), flags));
      },
    );
  }
}

function rejectRepeats(command: Command, flags: Record<string, unknown>): void {
  for (const [name, option] of Object.entries(command.options)) {
    if (Array.isArray(flags[name]) && !option.array && option.type !== "array") {
      throw new StartError(`--${name} can be given only once`);
    }
  }
}

/** After a device has gone, that is the cause, whatever it led to. */
function causeOf(error: unknown): unknown {
  try {
    confirmDevices();
    return error;
  } catch (gone) {
    return gone;
  }
}

function describe(error: unknown): string {
  if (error instanceof DeviceGone) {
    const advice =
      "Check its cable and power, and run this again; if it is failing, copy it first.";
    return `stopped, because ${error.message}. ${advice}`;
  }
  if (error instanceof FailedOutput) return `stopped, because ${error.message}`;
  if (error instanceof StartError) return error.message;
  if (error instanceof Error && "syscall" in error && errorCode(error)) {
    return displayName(error.message);
  }
  const origin =
    error instanceof Error ? /at (?:async )?([\w.$]+) /.exec(error.stack ?? "")?.[1] : undefined;
  return (
    `internal error: ${displayName(String(error))} (in ${origin ?? "main"})\n` +
    `This is a bug in ${PROGRAM} ${manifest.version}, on Node ${process.versions.node}. Please send us these ` +
    `lines, your command, and the output of "${PROGRAM} inspect-internal dump-super -f".`
  );
}
