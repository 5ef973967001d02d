import { readdirSync, readFileSync, statfsSync, truncateSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test, vi } from "vitest";
import { KIB, MIB } from "../../src/base/numbers.ts";
import { Task } from "../../src/base/task.ts";
import { SparseFile } from "../../src/devices/compressed/sparse-file.ts";
import { doctor } from "../support/cli.ts";
import { toolTest } from "../support/oracles.ts";
import { scratchFolder } from "../support/scratch.ts";
import { convert, expectContent, fileOf, find, refusal, tool, volume } from "./support/disks.ts";

const packerTest = toolTest(["gzip", "xz", "zstd", "pzstd", "qemu-img"]);
const content = volume();

function pack(command, bytes) {
  const [program, ...flags] = command.split(" ");
  return tool(program, ["-c", ...flags], { input: bytes });
}

function useTemporaryFolder(folder) {
  vi.stubEnv("TMPDIR", folder);
  onTestFinished(() => vi.unstubAllEnvs());
  return folder;
}

packerTest.for(["gzip", "xz -0", "xz -0 -T2 --block-size=300K", "zstd", "zstd --long=27", "pzstd"])(
  "%s is unpacked, also as two streams end to end",
  async (command) => {
    const halves = [content.subarray(0, MIB + 7), content.subarray(MIB + 7)];
    const path = fileOf(Buffer.concat(halves.map((half) => pack(command, half))));
    const { device, warnings } = await find(path);
    expectContent(device, content);
    expect(warnings).toEqual([]);
  },
);

packerTest.for(["gzip", "xz -0", "zstd"])(
  "what precedes a break in %s is kept",
  async (command) => {
    const packed = pack(command, content);
    const cut = packed.subarray(0, packed.length - 30 * KIB);
    const damaged = Buffer.from(packed).fill(0xff, packed.length - 80 * KIB, packed.length - 20);
    for (const bytes of [cut, damaged]) {
      const { device, warnings } = await find(fileOf(bytes));
      expect(warnings).toEqual([expect.stringMatching(/the \w+ stream breaks off after/)]);
      expectContent(device, content.subarray(0, MIB));
    }
  },
);

packerTest("what cannot be decoded is named, with the program to try", async () => {
  const xz = fileOf(pack("xz -0 --check=sha256", content));
  expect(await refusal(xz)).toMatch(/xz stream cannot be unpacked: .*SHA-256.*; try xz -d/);
  expect(await refusal(fileOf(pack("zstd --long=28", content)))).toMatch(/larger than 128 MiB/);
});

packerTest("a compressed overlay finds its backing file", async () => {
  const base = convert(fileOf(content), "qcow2");
  tool("qemu-img", ["create", "-f", "qcow2", "-F", "qcow2", "-b", base, `${base}.top`]);
  const { device, notice } = await find(
    fileOf(gzipSync(readFileSync(`${base}.top`)), `${base}.gz`),
  );
  expect(notice).toMatch(/gzip stream > qcow2 image on disk.qcow2$/);
  expectContent(device, content);
});

packerTest("streams within streams cannot make a bomb", async () => {
  const inner = Buffer.concat(Array(4000).fill(pack("zstd", Buffer.alloc(16 * MIB))));
  const bomb = fileOf(pack("zstd", pack("zstd", inner)));
  expect(await refusal(bomb)).toMatch(/zstd stream expands further than any disk image does/);
});

test("the temporary file has no name, so no kind of exit leaves it behind", async () => {
  const path = fileOf(gzipSync(content));
  const folder = useTemporaryFolder(scratchFolder());
  expectContent((await find(path)).device, content);
  expect(readdirSync(folder)).toEqual([]);
});

test("zeros are not written, wherever the pieces end", () => {
  const file = new SparseFile(scratchFolder());
  const bytes = Buffer.alloc(MIB).fill(1, 8 * KIB, 12 * KIB);
  for (let at = 0; at < MIB; at += 5000) file.append(bytes.subarray(at, at + 5000));
  file.finish();
  expect(file.stored).toBe(4 * KIB);
  expect(readFileSync(file.descriptor).equals(bytes)).toBe(true);
  file.discard();
});

test("lack of space, or of the temporary folder, is told before the work", async () => {
  const path = fileOf(gzipSync(content));
  const folder = useTemporaryFolder(scratchFolder());
  const { blocks, bsize } = statfsSync(folder);
  truncateSync(path, blocks * bsize);
  expect(await refusal(path)).toMatch(/only .* are free; set TMPDIR to a folder with room/);
  vi.stubEnv("TMPDIR", `${folder}/absent`);
  expect(await refusal(path)).toMatch(/fails with ENOENT; set TMPDIR/);
});

test("unpacking shows progress and can be cancelled", async () => {
  const path = fileOf(Buffer.concat(Array(4000).fill(gzipSync(Buffer.alloc(MIB)))));
  const controller = new AbortController();
  const onProgress = (progress) => controller.abort(new Error(progress.stage));
  const task = new Task({ onProgress, signal: controller.signal });
  vi.spyOn(task, "due", "get").mockReturnValueOnce(false);
  await expect(find(path, {}, task)).rejects.toThrow(`Unpacking ${path}`);
});

packerTest("an xz stream is not called damaged for lack of WebAssembly", () => {
  const env = { ...process.env, NODE_OPTIONS: "--jitless" };
  const { stderr } = doctor(["check", fileOf(pack("xz -0", content))], { env });
  expect(stderr).toMatch(/cannot be unpacked: this needs WebAssembly.*; try xz -d/);
});
