import { isatty } from "node:tty";
import type { Argv } from "yargs";
import manifest from "../../package.json" with { type: "json" };
import { loadPackage } from "../base/load-package.ts";
import { errorCode, RuinError, StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { DeviceGone } from "../devices/device-watch.ts";
import { loadCommands } from "./command-list.ts";
import { Exit, type Command, type CommandGroup, type ExitCode } from "./command.ts";
import { endInterrupted, forgetInterruptions, Interrupted } from "./interruption.ts";
import { clearStatus, ClosedPipe, FailedOutput, flush, print, sayLast } from "./terminal.ts";
import { STDOUT, whileRead } from "./terminal.ts";
import { confirmDevices, forgetDevices } from "./watched-devices.ts";

const PROGRAM = "btrfs-doctor";

/** Under the name "help", yargs would take a file of that name for a cry for it. */
const HELP_FLAG = "?";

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

async function parse(typed: string[]): Promise<Job> {
  const version = `${PROGRAM} ${manifest.version}`;
  if (typed.length === 1 && typed[0] === "--version") return printing(version);
  const words = withHelpFlag(typed);
  let job: Job | undefined;
  const parser = loadPackage<() => Argv>("yargs/yargs")()
    .scriptName(PROGRAM)
    .usage(`${manifest.description}.\n\nUsage: $0 COMMAND [flags] DEV...`)
    .epilogue(`Start with: ${PROGRAM} check DEV...`)
    .version(version)
    .help(HELP_FLAG)
    .hide(HELP_FLAG)
    .option("help", { type: "boolean", describe: "Show help" })
    .locale("en")
    .wrap(Math.min((isatty(STDOUT) && process.stdout.columns) || 100, 100))
    .parserConfiguration({
      "boolean-negation": false,
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .strictOptions();
  register(parser, await loadCommands(words[0]), [], (chosen) => (job = chosen));

  let help = "";
  parser.parseSync(words, {}, (error, _flags, output) => {
    if (error) throw new StartError(`${displayName(error.message)}; see ${PROGRAM} --help`);
    help = output;
  });
  return job ?? printing(help);
}

/** "help ls" and "ls --help" ask for the same. */
function withHelpFlag(words: string[]): string[] {
  if (words[0] === "help") return [...words.slice(1), `-${HELP_FLAG}`];
  const end = words.includes("--") ? words.indexOf("--") : words.length;
  return words.map((word, index) => (word === "--help" && index < end ? `-${HELP_FLAG}` : word));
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
    const invocation = `$0 ${inner.join(" ")}`;
    if ("commands" in entry) {
      parser.command(entry.name, entry.summary, (group) => {
        register(
          group.usage(`${entry.summary}.\n\nUsage: ${invocation} COMMAND`),
          entry.commands,
          inner,
          choose,
        );
      });
      continue;
    }
    // Named first, so that the help lists them before the groups that many commands share.
    const ownFlags = Object.keys(entry.options).filter((name) => !entry.options[name]!.group);
    parser.command(
      entry.name,
      entry.summary,
      (command) =>
        command
          .usage(`${entry.summary}.\n\nUsage: ${invocation} [flags] ${entry.operands}`)
          .group(ownFlags, "Options:")
          .options(entry.options)
          .example(entry.examples.map(([words, purpose]) => [`${invocation} ${words}`, purpose])),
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
