import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { buildSync } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { WorkerPool } from "../../src/base/worker-pool.ts";
import { scratchFolder } from "../support/scratch.ts";

const here = (number) => ({ square: number * number, isWorker: false });

function poolServing(source) {
  const script = join(scratchFolder(), "worker.mjs");
  const contents = `import { serveJobs } from "./src/base/worker-pool.ts"; serveJobs(${source});`;
  const stdin = { contents, resolveDir: process.cwd() };
  const built = buildSync({ stdin, bundle: true, format: "esm", platform: "node", write: false });
  writeFileSync(script, built.outputFiles[0].contents);
  const pool = new WorkerPool(pathToFileURL(script), here, 1);
  onTestFinished(() => pool.close());
  return pool;
}

async function untilWorkerAnswers(pool) {
  while (!(await (await pool.submit(0)).result).isWorker) await setTimeout(10);
}

test("each job gets its own result, and the caller takes those that no worker has room for", async () => {
  const pool = poolServing(`(number) => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, number === 1 ? 500 : 0);
    return { square: number * number, isWorker: true };
  }`);
  await untilWorkerAnswers(pool);
  const tickets = [];
  for (const number of [1, 2, 3]) tickets.push(await pool.submit(number));
  expect(await Promise.all(tickets.map(({ result }) => result))).toEqual([
    { square: 1, isWorker: true },
    { square: 4, isWorker: true },
    { square: 9, isWorker: false },
  ]);
});

test("an exception in a worker reaches the caller", async () => {
  const pool = poolServing(`() => { throw new Error("a bug"); }`);
  await expect(untilWorkerAnswers(pool)).rejects.toThrow("a bug");
});

test("a worker that cannot start costs only speed", async () => {
  const pool = new WorkerPool(pathToFileURL(join(scratchFolder(), "absent.js")), here, 1);
  expect(await (await pool.submit(3)).result).toEqual({ square: 9, isWorker: false });
  await pool.close();
});
