import { isatty } from "node:tty";
import { Task, type Progress } from "../../base/task.ts";
import { formatCount, formatSize } from "../../base/wording.ts";
import { confirmDevices } from "../open/watched-devices.ts";
import { breakable, interruption, noteBusy, noteTurn } from "./interruption.ts";
import { isQuiet } from "./quiet.ts";
import { say, showStatus, STDERR } from "./terminal.ts";

const REDRAW_INTERVAL_MS = 200;
const LOG_INTERVAL_MS = 5000;

/** Ends at Ctrl-C, and when a device goes away. */
class CommandTask extends Task {
  override report(): void {
    noteBusy();
    super.report();
    confirmDevices();
  }

  override block(work: () => void): void {
    breakable(work);
  }

  override async pause(): Promise<void> {
    noteTurn();
    await super.pause();
    noteTurn();
  }
}

/** A task that shows its progress on a terminal, with the rate and the time left. */
export function terminalTask(): Task {
  return showingTask(isQuiet() ? () => {} : showStatus, REDRAW_INTERVAL_MS);
}

/** As `terminalTask`, but a file or a pipe gets a line now and then too. */
export function loggingTask(): Task {
  return isatty(STDERR) ? terminalTask() : showingTask(say, LOG_INTERVAL_MS);
}

function showingTask(show: (line: string) => void, interval: number): Task {
  let stage = "";
  let stageStart = 0;
  let doneAtStart = 0;
  let lastDraw = -Infinity;
  const onProgress = (progress: Progress): void => {
    const now = performance.now();
    if (progress.stage !== stage) {
      [stage, stageStart, doneAtStart] = [progress.stage, now, progress.done];
    }
    if (stage === "" || now - lastDraw < interval) return;
    lastDraw = now;
    show(describeProgress(progress, ((progress.done - doneAtStart) * 1000) / (now - stageStart)));
  };
  return new CommandTask({ onProgress, signal: interruption });
}

export function describeProgress(
  { stage, unit, done, total }: Progress,
  perSecond: number,
): string {
  const amount = (value: number): string =>
    unit === "bytes" ? formatSize(value) : formatCount(Math.round(value));
  const knowsTotal = total >= done && total > 0;
  const parts = [knowsTotal ? `${amount(done)} of ${amount(total)}` : amount(done)];
  if (perSecond > 0) parts.push(`${amount(perSecond)}/s`);
  if (perSecond > 0 && knowsTotal) parts.push(`${formatDuration((total - done) / perSecond)} left`);
  return `${stage}: ${parts.join(", ")}`;
}

function formatDuration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 90 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
