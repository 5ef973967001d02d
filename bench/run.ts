/** Times btrfs-doctor against btrfs-progs: `npm run bench -- [--runs N] [JOB or GLOB...]`. */
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { btrfs, copyDevices, MiB, withScratchFolder } from "../images/kernel.ts";
import { benchImage } from "./images.ts";
import { type Job, jobs } from "./jobs.ts";
import { measure, type Measurement, medianOf } from "./measure.ts";

const launcher = fileURLToPath(new URL("../bin/btrfs-doctor.js", import.meta.url));
const columns = ["Job", "Time", "btrfs-progs", "Ratio", "Peak memory", "btrfs-progs", "Ratio"];

function jobsMatching(glob: string): Job[] {
  const source = glob
    .replace(/[^\w*?]/g, "\\$&")
    .replaceAll("?", ".")
    .replaceAll("*", ".*");
  const matches = jobs.filter((job) => new RegExp(`^${source}$`).test(job.name));
  if (matches.length > 0) return matches;
  throw new Error(`No job matches ${glob}. The jobs: ${jobs.map((job) => job.name).join(", ")}`);
}

/** The two programs take turns, so that a busy spell of the machine slows both. */
function compare(job: Job, image: string, runs: number): string[] {
  const runOurs = (): Measurement => measure([process.execPath, launcher], job.command, image);
  const runProgs = (): Measurement => measure(["btrfs"], job.progsCommand ?? job.command, image);
  const rounds = Array.from({ length: 1 + runs }, () => ({ ours: runOurs(), progs: runProgs() }));
  // The first round only warms the page cache.
  const ours = medianOf(rounds.slice(1).map((round) => round.ours));
  const progs = medianOf(rounds.slice(1).map((round) => round.progs));
  return [
    job.name,
    ...[ours, progs].map(({ seconds }) => `${seconds.toFixed(2)} s`),
    (ours.seconds / progs.seconds).toFixed(2),
    ...[ours, progs].map(({ peakBytes }) => `${Math.round(peakBytes / MiB)} MiB`),
    (ours.peakBytes / progs.peakBytes).toFixed(2),
  ];
}

function rowOf(job: Job, runs: number): string[] {
  const image = benchImage(job.image);
  if (!job.writes) return compare(job, image, runs);
  return withScratchFolder((folder) => compare(job, copyDevices([image], folder)[0]!, runs));
}

function printRow(cells: string[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}

function main(): void {
  const { values, positionals } = parseArgs({
    options: { runs: { type: "string", default: "3" } },
    allowPositionals: true,
  });
  const runs = Number(values.runs);
  if (!Number.isInteger(runs) || runs < 1) throw new Error("--runs takes a whole number above 0");
  const chosen = new Set(positionals.length > 0 ? positionals.flatMap(jobsMatching) : jobs);

  const machine = `${cpus().length} × ${cpus()[0]?.model}`;
  console.log(`${machine}, Node ${process.version}, ${btrfs("--version").split("\n")[0]}.`);
  console.log(`Medians of ${runs} runs on a warm cache. A ratio below 1 favours btrfs-doctor.\n`);
  printRow(columns);
  printRow(columns.map((_, index) => (index === 0 ? "---" : "---:")));
  for (const job of chosen) printRow(rowOf(job, runs));
}

try {
  main();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
