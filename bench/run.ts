/** Prints the tables of docs/internals/performance.md: `npm run bench -- [--runs N] [JOB or GLOB...]`. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { btrfs, copyDevices, withScratchFolder } from "../images/kernel.ts";
import { MIB } from "../src/base/numbers.ts";
import { megabytesPerSecond } from "./ciphers.ts";
import { timeComparison } from "./cost.ts";
import { floorOf } from "./floors.ts";
import { benchImage } from "./images.ts";
import {
  cipherJobs,
  costJobs,
  mountJobs,
  pageJobs,
  seekJobs,
  sendJobs,
  tables,
  type Contender,
  type Job,
  type MountJob,
} from "./jobs.ts";
import { measure, medianOf, TMPFS, type Measurement } from "./measure.ts";
import { compareMounts } from "./mounts.ts";
import { timePage } from "./page.ts";
import { countReads } from "./seeks.ts";
import { compareSends } from "./sends.ts";
import { variantOf } from "./variants.ts";

/** A job of less than this is run more often, since the machine's noise would drown it. */
const SHORT_SECONDS = 1;

async function imageOf({ image, variant }: Contender): Promise<string | undefined> {
  const path = image && benchImage(image);
  return path && variant ? variantOf(path, variant) : path;
}

function runOnce(contender: Contender, image: string | undefined): Measurement {
  if (!contender.writes && !contender.inMemory) return measure(contender, image);
  const onCopy = (folder: string): Measurement =>
    measure(contender, copyDevices([image!], folder)[0]);
  return withScratchFolder(onCopy, contender.inMemory ? TMPFS : undefined);
}

/** The two take turns, so that a busy spell of the machine slows both. */
async function compare(job: Job, runs: number): Promise<Measurement[]> {
  const images = [await imageOf(job.ours), await imageOf(job.yardstick)];
  const round = (): Measurement[] => {
    // btrfs-progs drops an image from the page cache as it opens it, and again as it closes it.
    const isDropped = job.yardstick.program === "btrfs" && !job.ours.cold && !job.ours.inMemory;
    if (isDropped) runOnce(job.ours, images[0]);
    return [job.ours, job.yardstick].map((contender, side) => runOnce(contender, images[side]));
  };
  // The first round only warms the machine up.
  const isShort = round().every(({ seconds }) => seconds < SHORT_SECONDS);
  const rounds = Array.from({ length: isShort ? 3 * runs : runs }, round);
  return [0, 1].map((side) => medianOf(rounds.map((each) => each[side]!)));
}

async function rowOf(job: Job, runs: number): Promise<string[]> {
  const [ours, other] = (await compare(job, runs)) as [Measurement, Measurement];
  const { time, memory, floor } = job;
  const inSeconds = (value: number): string => `${value.toFixed(2)} s`;
  const isExcess = time !== undefined && "excess" in time;
  const result = isExcess ? ours.seconds - other.seconds : ours.seconds / other.seconds;
  const limit = time && (isExcess ? time.excess : time.ratio);
  const shown = (value: number): string =>
    isExcess ? `+${Math.round(1000 * value)} ms` : `${value.toFixed(2)}x`;
  const targets = [
    limit && `${shown(limit)}${result > limit ? " (missed)" : ""}`,
    memory && `${memory} MiB${ours.peakBytes > memory * MIB ? " (missed)" : ""}`,
  ];
  return [
    job.name,
    inSeconds(ours.seconds),
    inSeconds(other.seconds),
    shown(result),
    floor ? inSeconds(await floorOf(floor, benchImage(job.ours.image!))) : "",
    ...[ours, other].map(({ peakBytes }) => `${Math.round(peakBytes / MIB)} MiB`),
    targets.filter(Boolean).join(", "),
  ];
}

async function seekRowOf({ name, job, image }: (typeof seekJobs)[number]): Promise<string[]> {
  const { reads, bytes, backwardSteps, longSteps } = await countReads(job, benchImage(image));
  return [name, `${Math.round(bytes / MIB)} MiB`, ...[reads, backwardSteps, longSteps].map(String)];
}

async function costRowOf({ name, image, ratio }: (typeof costJobs)[number]): Promise<string[]> {
  const { comparison, check } = await timeComparison(benchImage(image));
  const target = `${ratio.toFixed(2)}x${comparison / check > ratio ? " (missed)" : ""}`;
  const times = [comparison, check].map((seconds) => `${seconds.toFixed(2)} s`);
  return [name, ...times, `${(comparison / check).toFixed(2)}x`, target];
}

async function cipherRowOf(job: (typeof cipherJobs)[number]): Promise<string[]> {
  const { name, cipher, keySize, sectorSize, target } = job;
  const speed = Math.round(megabytesPerSecond(cipher, keySize, sectorSize));
  return [name, `${speed} MB/s`, `${target} MB/s${speed < target ? " (missed)" : ""}`];
}

async function mountRowOf(
  { name, image, script, ratio }: MountJob,
  runs: number,
): Promise<string[]> {
  const [ours, kernel] = await compareMounts(benchImage(image), script, runs);
  const result = ours.seconds / kernel.seconds;
  const target = ratio ? `${ratio.toFixed(2)}x${result > ratio ? " (missed)" : ""}` : "";
  const times = [ours, kernel].map(({ seconds }) => `${seconds.toFixed(2)} s`);
  return [
    name,
    ...times,
    `${result.toFixed(2)}x`,
    `${Math.round(ours.peakBytes / MIB)} MiB`,
    target,
  ];
}

async function sendRowOf(job: (typeof sendJobs)[number], runs: number): Promise<string[]> {
  const image = await variantOf(benchImage(job.image), "snapshots");
  const [ours, kernel] = compareSends(image, job.words, runs);
  const result = ours.seconds / kernel.seconds;
  const target = job.ratio
    ? `${job.ratio.toFixed(2)}x${result > job.ratio ? " (missed)" : ""}`
    : "";
  const times = [ours, kernel].map(({ seconds }) => `${seconds.toFixed(2)} s`);
  return [job.name, ...times, `${result.toFixed(2)}x`, target];
}

async function pageRowOf(job: (typeof pageJobs)[number]): Promise<string[]> {
  const { opening, frame } = await timePage(benchImage(job.image), job.folder);
  const target = `${job.seconds} s${opening > job.seconds ? " (missed)" : ""}`;
  return [job.name, `${opening.toFixed(2)} s`, `${Math.round(1000 * frame)} ms`, target];
}

async function printTable<Row>(
  columns: string[],
  rows: readonly Row[],
  cellsOf: (row: Row) => Promise<string[]>,
): Promise<void> {
  if (rows.length === 0) return;
  const printRow = (cells: string[]): void => console.log(`| ${cells.join(" | ")} |`);
  console.log();
  printRow(["Job", ...columns]);
  printRow(["---", ...columns.map(() => "---:")]);
  for (const row of rows) printRow(await cellsOf(row));
}

function chooser(globs: string[]): (job: { name: string }) => boolean {
  const names = [
    ...tables.flatMap(({ jobs }) => jobs),
    ...seekJobs,
    ...costJobs,
    ...cipherJobs,
    ...sendJobs,
    ...mountJobs,
    ...pageJobs,
  ].map(({ name }) => name);
  const patterns = globs.map((glob) => {
    const pattern = new RegExp(`^${glob.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`);
    if (names.some((name) => pattern.test(name))) return pattern;
    throw new Error(`No job matches ${glob}. The jobs: ${names.join(", ")}`);
  });
  return ({ name }) => globs.length === 0 || patterns.some((pattern) => pattern.test(name));
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    options: { runs: { type: "string", default: "3" } },
    allowPositionals: true,
  });
  const runs = Number(values.runs);
  if (!Number.isInteger(runs) || runs < 1) throw new Error("--runs takes a whole number above 0");
  const isChosen = chooser(positionals);

  const machine = `${cpus().length} × ${cpus()[0]?.model}`;
  console.log(`${machine}, Node ${process.version}, ${btrfs("--version").split("\n")[0]}.`);
  for (const { yardstick, jobs } of tables) {
    const columns = ["Time", yardstick, "Against it", "Floor", "Memory", yardstick, "Target"];
    await printTable(columns, jobs.filter(isChosen), (job) => rowOf(job, runs));
  }
  const columns = ["Read", "Reads", "Backward seeks", "Forward seeks over 1 MiB"];
  await printTable(columns, seekJobs.filter(isChosen), seekRowOf);
  await printTable(
    ["Time", "Our own check", "Against it", "Target"],
    costJobs.filter(isChosen),
    costRowOf,
  );
  await printTable(["One core", "Target"], cipherJobs.filter(isChosen), cipherRowOf);
  await printTable(
    ["Time", "The kernel's mount", "Against it", "Memory", "Target"],
    mountJobs.filter(isChosen),
    (job) => mountRowOf(job, runs),
  );
  await printTable(
    ["Time", "btrfs send", "Against it", "Target"],
    sendJobs.filter(isChosen),
    (job) => sendRowOf(job, runs),
  );
  await printTable(
    ["Click to first rows", "Scrolling, 95% of frames", "Target"],
    pageJobs.filter(isChosen),
    pageRowOf,
  );
}

try {
  await main();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
