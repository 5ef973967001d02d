import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { KiB, MiB, withScratchFolder } from "../images/kernel.ts";

const TMPFS = "/dev/shm";

export interface Measurement {
  seconds: number;
  peakBytes: number;
}

/** Runs a job's command once, with stdout on /dev/null. A run that fails has no time. */
export function measure(program: string[], command: string, image: string): Measurement {
  return withScratchFolder((folder) => {
    const report = join(folder, "peak");
    const out = join(folder, "out");
    mkdirSync(out);
    const paths: Record<string, string> = { IMAGE: image, OUT: out, UNDO: join(folder, "undo") };
    const words = command.split(" ").map((word) => paths[word] ?? word);

    const start = performance.now();
    const result = spawnSync("time", ["--format=%M", `--output=${report}`, ...program, ...words], {
      stdio: ["ignore", "ignore", "pipe"],
      encoding: "utf8",
      maxBuffer: 256 * MiB,
    });
    const seconds = (performance.now() - start) / 1000;

    if (result.error) throw new Error(`Cannot run GNU time: ${result.error.message}`);
    if (result.status !== 0) {
      const line = [...program, ...words].join(" ");
      throw new Error(`${line} exited with ${result.status}:\n${result.stderr}`);
    }
    return { seconds, peakBytes: Number(readFileSync(report, "utf8")) * KiB };
  }, TMPFS);
}

function median(values: number[]): number {
  const sorted = values.toSorted((left, right) => left - right);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)]! + sorted[Math.ceil(middle)]!) / 2;
}

export function medianOf(runs: Measurement[]): Measurement {
  return {
    seconds: median(runs.map((run) => run.seconds)),
    peakBytes: median(runs.map((run) => run.peakBytes)),
  };
}
