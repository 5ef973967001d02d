/** Prints the tables of docs/internals/performance.md: `npm run bench -- [--runs N] [JOB or GLOB...]`. */
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { run } from "../images/kernel.ts";
import { MIB } from "../src/base/numbers.ts";
import * as library from "../src/index.ts";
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
  type Job,
  type MountJob,
} from "./jobs.ts";
import { RIVAL, type Measurement } from "./measure.ts";
import { compareMounts } from "./mounts.ts";
import { timePage } from "./page.ts";
import { race, withImages } from "./race.ts";
import { RELEASE, releaseLibrary } from "./release.ts";
import { countReads } from "./seeks.ts";
import { compareSends } from "./sends.ts";
import { variantOf } from "./variants.ts";

async function rowOf(job: Job, withRelease: boolean, runs: number): Promise<string[]> {
  const { time, memory, floor } = job;
  const contenders = [job.ours, job.yardstick];
  if (withRelease) contenders.push({ ...job.ours, program: "release" });
  const { times, floorTime } = await withImages(contenders, async (images) => ({
    times: race(contenders, images, runs),
    floorTime: floor && (await floorOf(floor, images[0]!)),
  }));
  const [ours, other, release] = times as [Measurement, Measurement, Measurement?];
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
    ...(release ? [inSeconds(release.seconds)] : []),
    floorTime ? inSeconds(floorTime) : "",
    ...[ours, other].map(({ peakBytes }) => `${Math.round(peakBytes / MIB)} MiB`),
    targets.filter(Boolean).join(", "),
  ];
}

async function seekRowOf({ name, job, image }: (typeof seekJobs)[number]): Promise<string[]> {
  const ours = await countReads(library, job, benchImage(image));
  const release = await countReads(await releaseLibrary(), job, benchImage(image));
  const counts = (["reads", "backwardSteps", "longSteps"] as const).map(
    (count) => `${ours[count]} (${release[count]})`,
  );
  return [name, `${Math.round(ours.bytes / MIB)} (${Math.round(release.bytes / MIB)})`, ...counts];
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
  console.log(`${machine}, Node ${process.version}, ${run(RIVAL, "--version").split("\n")[0]}.`);
  for (const { yardstick, jobs, withRelease = false } of tables) {
    const times = ["Time", yardstick, "Against it", ...(withRelease ? [RELEASE] : []), "Floor"];
    const columns = [...times, "Memory", yardstick, "Target"];
    await printTable(columns, jobs.filter(isChosen), (job) => rowOf(job, withRelease, runs));
  }
  const columns = [
    `MiB read (by ${RELEASE})`,
    "Reads",
    "Backward seeks",
    "Forward seeks over 1 MiB",
  ];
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
