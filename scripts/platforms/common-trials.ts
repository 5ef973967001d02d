/** What every executable must do just as the built program does here. */
import assert from "node:assert/strict";
import type { ChildProcess } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { describeTree, manifestDifferences } from "../../images/manifest.ts";
import { run } from "../programs.ts";
import { isRoot, type Host, type Result } from "./hosts.ts";

/** It gives what must be the same on every host. Inputs lie in ../in. */
export type Trial = (host: Host) => Promise<unknown>;

/** The program does without a worker or an addon that cannot start, so each leaves a mark. */
const WATCH = `
const mark = (name) => require("node:fs").writeFileSync(name + ".mark", "");
process.on("worker", (worker) => worker.once("message", () => mark("worker")));
const { dlopen } = process;
process.dlopen = (module, ...rest) => {
  dlopen(module, ...rest);
  if (module.exports.hashRaw) mark("hashRaw");
};`;

export function digestOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** The digests of the regular files, by path. */
export function contentsOf(folder: string): Record<string, string> {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((each) =>
    each.isFile(),
  );
  const paths = files.map(({ parentPath, name }) => join(parentPath, name));
  return Object.fromEntries(
    paths.map((path) => [path.slice(folder.length + 1), digestOf(readFileSync(path))]),
  );
}

export async function succeed(
  host: Host,
  words: string,
  more?: NodeJS.ProcessEnv,
): Promise<Result> {
  const result = await host.run(words, more);
  assert.equal(result.status, 0, `${words}\n${result.stdout}${result.stderr}`);
  return result;
}

async function leaving(marks: readonly string[], host: Host, words: string): Promise<string> {
  writeFileSync(join(host.folder, "watch.cjs"), WATCH);
  const paths = marks.map((mark) => join(host.folder, `${mark}.mark`));
  for (const path of paths) rmSync(path, { force: true });
  const { stdout } = await succeed(host, words, { NODE_OPTIONS: "--require ./watch.cjs" });
  for (const path of paths) assert.ok(existsSync(path), `there is no ${path}`);
  return stdout;
}

function withWorker(host: Host, command: string, words: string): Promise<string> {
  return leaving(["worker"], host, `${command} --threads 2 ${words}`);
}

/** Waits for a command that goes on running to be ready, then uses it and ends it. */
async function whileRunning<Answer>(
  host: Host,
  child: ChildProcess,
  isReady: () => boolean,
  use: () => Answer | Promise<Answer>,
): Promise<Answer> {
  const ended = once(child, "exit");
  try {
    while (!isReady()) {
      assert.equal(child.exitCode ?? child.signalCode, null, host.read("stderr"));
      await setTimeout(100);
    }
    return await use();
  } finally {
    child.kill();
    await ended;
  }
}

export const COMMON_TRIALS: Record<string, Trial> = {
  async "check, with each kind of checksum"(host) {
    const outputs = [await withWorker(host, "check", "--check-data-csum ../in/basic/dev1.img")];
    for (const name of ["legacy", "mixed", "node64k"]) {
      outputs.push((await succeed(host, `check --check-data-csum ../in/${name}/dev1.img`)).stdout);
    }
    return outputs;
  },

  "dump-tree": (host) => withWorker(host, "dump-tree", "../in/mixed/dev1.img"),

  async "restore, with each kind of compression"(host) {
    await withWorker(
      host,
      "restore",
      "--path zlib --path lzo --path zstd --path data/photo.bin ../in/basic/dev1.img out",
    );
    return contentsOf(join(host.folder, "out"));
  },

  async "restore --tar"(host) {
    await succeed(host, "restore --tar all.tar ../in/basic/dev1.img");
    return digestOf(readFileSync(join(host.folder, "all.tar")));
  },

  async "a damaged filesystem is checked and repaired, and the repair undone"(host) {
    run("cp", ["--sparse=always", "../in/damaged.img", "copy.img"], { cwd: host.folder });
    const state = (): string => digestOf(readFileSync(join(host.folder, "copy.img")));
    const before = state();
    const { status, stdout } = await host.run("check --format json copy.img");
    assert.equal(status, 1);
    await succeed(host, "check --repair --yes --undo-file undo copy.img");
    run("btrfs", ["check", "copy.img"], { cwd: host.folder });
    const repaired = state();
    await succeed(host, "rescue undo --yes undo copy.img");
    assert.equal(state(), before);
    return [stdout, repaired];
  },

  async "LUKS with Argon2, an xz image, cat and disks"(host) {
    // Wine 8 lacks bcryptprimitives.dll, which the addon needs, so there the fallback is tried.
    const marks = host.isWindows ? [] : ["hashRaw"];
    const locked = "--key-file ../in/key --header ../in/header ../in/locked.img";
    return [
      await leaving(marks, host, `ls ${locked} /`),
      (await succeed(host, "ls ../in/packed.img.xz /")).stdout,
      (await succeed(host, "cat ../in/basic/dev1.img zlib/book.txt")).stdout,
      (await succeed(host, "disks ../in/legacy/dev1.img")).stdout,
    ];
  },

  "the page"(host) {
    const server = host.start(["browse", "--no-open", "../in/basic/dev1.img"]);
    const isReady = (): boolean => host.read("stdout").endsWith("\n");
    return whileRunning(host, server, isReady, async () => {
      const digests = [];
      for (const part of ["", "page.js", "page.css", "icon.svg", "download?path=zstd/book.txt"]) {
        const response = await fetch(host.read("stdout").trim() + part);
        assert.equal(response.status, 200);
        digests.push(digestOf(new Uint8Array(await response.arrayBuffer())));
      }
      return digests;
    });
  },
};

export const LINUX_TRIALS: Record<string, Trial> = {
  async "xattrs, exact times, owners and special files"(host) {
    const { status } = await host.run("restore --report report ../in/basic/dev1.img whole");
    const [own, reference] = [".", "../reference"].map((top) =>
      describeTree(join(host.folder, top, "whole")),
    );
    assert.deepEqual(manifestDifferences(reference!, own!), []);
    return [status, host.read("report")];
  },
};

if (isRoot) {
  LINUX_TRIALS["the mount"] = (host) => {
    const point = join(host.folder, "mounted");
    mkdirSync(point);
    const server = host.start(["mount", "../in/basic/dev1.img", "mounted"]);
    const isReady = (): boolean => readFileSync("/proc/self/mounts", "utf8").includes(point);
    return whileRunning(host, server, isReady, () => contentsOf(join(point, "zstd")));
  };
}
