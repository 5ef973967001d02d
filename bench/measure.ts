import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { btrfs, run, withScratchFolder } from "../images/kernel.ts";
import { KIB, MIB } from "../src/base/numbers.ts";
import type { Contender } from "./jobs.ts";
import { releaseLauncher } from "./release.ts";

export const TMPFS = "/dev/shm";
export const LAUNCHER = fileURLToPath(new URL("../bin/btrfs-doctor.js", import.meta.url));

/** Another version of btrfs-progs can race, while the usual one makes the images. */
export const RIVAL = process.env.BENCH_BTRFS ?? "btrfs";

const PROGRAMS = {
  "btrfs-doctor": () => [process.execPath, LAUNCHER],
  release: () => [process.execPath, releaseLauncher()],
  btrfs: () => [RIVAL],
  node: () => [process.execPath],
};

export interface Measurement {
  seconds: number;
  peakBytes: number;
}

/** Runs a command once, with stdout on /dev/null. A run with the wrong exit code has no time. */
export function measure({ program, command, cold, variant }: Contender, image = ""): Measurement {
  return withScratchFolder((folder) => {
    const report = join(folder, "peak");
    const out = join(folder, "out");
    mkdirSync(out);
    const fillings: Record<string, string> = { IMAGE: image, OUT: out, UNDO: join(folder, "undo") };
    if (command.includes("ROOT")) fillings.ROOT = rootOf(image);
    const words = [
      ...PROGRAMS[program](),
      ...command.split(" ").map((each) => fillings[each] ?? each),
    ];
    if (cold) dropFromCache(image);

    const start = performance.now();
    const result = spawnSync("time", ["--quiet", "--format=%M", `--output=${report}`, ...words], {
      stdio: ["ignore", "ignore", "pipe"],
      // With this set, Node parses every certificate as it starts, which would swamp short jobs.
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
      encoding: "utf8",
      maxBuffer: 256 * MIB,
    });
    const seconds = (performance.now() - start) / 1000;

    if (result.error) throw new Error(`Cannot run GNU time: ${result.error.message}`);
    if (result.status !== (variant === "damaged" ? 1 : 0)) {
      throw new Error(`${words.join(" ")} exited with ${result.status}:\n${result.stderr}`);
    }
    return { seconds, peakBytes: Number(readFileSync(report, "utf8")) * KIB };
  }, TMPFS);
}

export function dropFromCache(image: string): void {
  run("dd", `if=${image}`, "iflag=nocache", "count=0");
}

function rootOf(image: string): string {
  return /^root\s+(\d+)/m.exec(btrfs("inspect-internal", "dump-super", image))![1]!;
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
