/** Times btrfs-doctor against btrfs-progs: `npm run bench -- [--runs N] [JOB or GLOB...]`. */
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { btrfs, copyDevices, MiB, withScratchFolder } from "../images/kernel.ts";
import { imageInside } from "./containers.ts";
import { benchImage } from "./images.ts";
import { type Job, jobs } from "./jobs.ts";
import { measure, type Measurement, medianOf } from "./measure.ts";

const launcher = fileURLToPath(new URL("../bin/btrfs-doctor.js", import.meta.url));

function jobsMatching(glob: string): Job[] {
  const source = glob
    .replace(/[^\w*?]/g, "\\$&")
    .replaceAll("?", ".")
    .replaceAll("*", ".*");
  const matches = jobs.filter((job) => new RegExp(`^${source}$`).test(job.name));
  if (matches.length > 0) return matches;
  throw new Error(`No job matches ${glob}. The jobs: ${jobs.map((job) => job.name).join(", ")}`);
}

type Run = () => Measurement;

/** The two take turns, so that a busy spell of the machine slows both. */
function compare(runOurs: Run, runYardstick: Run, runs: number): string[] {
  const rounds = Array.from({ length: 1 + runs }, () => ({
    ours: runOurs(),
    other: runYardstick(),
  }));
  // The first round only warms the page cache.
  const ours = medianOf(rounds.slice(1).map((round) => round.ours));
  const other = medianOf(rounds.slice(1).map((round) => round.other));
  return [
    ...[ours, other].map(({ seconds }) => `${seconds.toFixed(2)} s`),
    (ours.seconds / other.seconds).toFixed(2),
    ...[ours, other].map(({ peakBytes }) => `${Math.round(peakBytes / MiB)} MiB`),
    (ours.peakBytes / other.peakBytes).toFixed(2),
  ];
}

function figuresOf(job: Job, runs: number): string[] {
  const ours =
    (image: string): Run =>
    () =>
      measure([process.execPath, launcher], job.command, image);
  const progs =
    (image: string): Run =>
    () =>
      measure(["btrfs"], job.progsCommand ?? job.command, image);
  const image = benchImage(job.image);
  if (job.container) return compare(ours(imageInside(job.container, image)), ours(image), runs);
  if (!job.writes) return compare(ours(image), progs(image), runs);
  return withScratchFolder((folder) => {
    const copy = copyDevices([image], folder)[0]!;
    return compare(ours(copy), progs(copy), runs);
  });
}

function printTable(yardstick: string, rows: Job[], runs: number): void {
  if (rows.length === 0) return;
  const columns = ["Job", "Time", yardstick, "Ratio", "Peak memory", yardstick, "Ratio"];
  console.log();
  printRow(columns);
  printRow(columns.map((_, index) => (index === 0 ? "---" : "---:")));
  for (const job of rows) printRow([job.name, ...figuresOf(job, runs)]);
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
  console.log(`Medians of ${runs} runs on a warm cache. A ratio below 1 favours btrfs-doctor.`);
  const [contained, bare] = [true, false].map((wanted) =>
    [...chosen].filter((job) => !!job.container === wanted),
  );
  printTable("btrfs-progs", bare!, runs);
  printTable("Bare image", contained!, runs);
}

try {
  main();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
