import { explainLackOfWasm } from "../base/process-limits.ts";
import { errorCode, RuinError, StartError } from "../base/start-error.ts";
import { displayName } from "../base/wording.ts";
import { DeviceGone } from "../devices/host/device-watch.ts";
import { describeBug } from "./cli/bug-report.ts";
import { callIn, flagsIn, parseCall, withCommandFirst } from "./cli/call.ts";
import { Exit, type ExitCode } from "./cli/command.ts";
import { asksForHelp, helpFor } from "./cli/help.ts";
import { loadCommands } from "./command-list.ts";
import { confirmDevices, forgetDevices } from "./open/watched-devices.ts";
import { endInterrupted, forgetInterruptions, Interrupted } from "./terminal/interruption.ts";
import { setQuiet } from "./terminal/quiet.ts";
import {
  clearStatus,
  ClosedPipe,
  FailedOutput,
  flush,
  print,
  sayLast,
  whileRead,
} from "./terminal/terminal.ts";
import manifest from "../../package.json" with { type: "json" };

const PROGRAM = "btrfs-doctor";

/** Runs the command line and gives the exit code. No exception gets past it. */
export async function main(words: string[]): Promise<ExitCode> {
  try {
    const exitCode = await run(withCommandFirst(words));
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

async function run(words: string[]): Promise<ExitCode> {
  if (flagsIn(words).includes("--version")) return answer(`${PROGRAM} ${manifest.version}`);
  const isHelp = words[0] === "help";
  const call = callIn(isHelp ? words.slice(1) : words, await loadCommands(words[0]));
  const isUnknown = call.stray !== undefined && call.choices.length > 0;
  if ((isHelp || asksForHelp(call)) && !isUnknown) return answer(helpFor(call));
  const { command, operands, flags } = await parseCall(call);
  setQuiet(flags.quiet === true);
  return command.run(operands, flags);
}

function answer(text: string): ExitCode {
  print(text);
  return Exit.OK;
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
  return explainLackOfWasm(error) ?? describeBug(error);
}
