/** Other programs' jobs on our mount, beside the same on the kernel's. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { exclusively, mounted, run } from "../images/kernel.ts";
import { KIB } from "../src/base/numbers.ts";
import { dropFromCache, LAUNCHER, medianOf, type Measurement } from "./measure.ts";

/** Each time runs from a cold cache, through mounting, to the end of the job. The two take turns. */
export async function compareMounts(
  image: string,
  script: string,
  runs: number,
): Promise<[ours: Measurement, kernel: Measurement]> {
  const ours = [];
  const kernel = [];
  for (let round = 0; round < runs; round++) {
    ours.push(await onOurMount(image, script));
    kernel.push(onKernelMount(image, script));
  }
  return [medianOf(ours), medianOf(kernel)];
}

async function onOurMount(image: string, script: string): Promise<Measurement> {
  const top = mkdtempSync(join(tmpdir(), "btrfs-doctor-mount-"));
  dropFromCache(image);
  const start = performance.now();
  const server = spawn(process.execPath, [LAUNCHER, "mount", image, top], {
    stdio: ["ignore", "ignore", "pipe"],
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined },
  });
  const exit = once(server, "exit");
  try {
    await new Promise((resolve, reject) => {
      let said = "";
      server.stderr.on("data", (text) => (said += text).includes("Mounted at") && resolve(said));
      void exit.then(() => reject(new Error(`The mount failed:\n${said}`)));
    });
    const seconds = runIn(top, script, start);
    const [, peak] = /^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${server.pid}/status`, "utf8"))!;
    return { seconds, peakBytes: Number(peak) * KIB };
  } finally {
    server.kill();
    await exit;
    rmdirSync(top);
  }
}

export function onKernelMount(image: string, script: string): Measurement {
  return exclusively(() => {
    dropFromCache(image);
    const start = performance.now();
    return { seconds: mounted([image], "ro", (top) => runIn(top, script, start)), peakBytes: 0 };
  });
}

/** Gives the seconds since `start`. */
function runIn(folder: string, script: string, start: number): number {
  run("bash", "-o", "pipefail", "-c", `cd "$0" && ${script} > /dev/null`, folder);
  return (performance.now() - start) / 1000;
}
