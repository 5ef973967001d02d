/**
 * `npm run test:install`: installs the last commit in each way that the manual offers, outside the
 * checkout, and has each copy do the main jobs. Root runs them as nobody. Needs Linux and npm's registry.
 */
import assert from "node:assert/strict";
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { unpackSample } from "../images/archive.ts";
import { BUNDLED_NODE, fetchNode, PROJECT, QUIET_NPM, run } from "./programs.ts";
import { makeRescueArchive } from "./rescue-archive.ts";

const NODE_VERSIONS = [20, 22, 24];
const NOBODY = 65534;
const PACKED =
  /^(package\.json|README\.md|LICENSE|man\/.*\.1|bin\/.*\.js(on)?|dist\/.*\.(js|d\.ts|cache|html|css|svg))$/;
/** One for each decompressor, and a plain one. */
const FILES = ["zlib/book.txt", "lzo/book.txt", "zstd/book.txt", "data/photo.bin"];
/** Between them they use every checksum type, and so every hashing package. */
const OTHER_SAMPLES = ["legacy", "mixed", "node64k"];

/** The pool does without a worker that cannot start, so each is also started by itself. */
const LIBRARY_USER = `
import { once } from "node:events";
import { openSync, readdirSync, readSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Worker } from "node:worker_threads";
import { open } from "btrfs-doctor";

const filesystem = await open([process.argv[2]]);
const { clean } = await filesystem.check({ verifyData: true });
const { files } = await filesystem.restore("by-library", { paths: ["/zstd"] });
filesystem.close();

const dist = dirname(createRequire(import.meta.url).resolve("btrfs-doctor"));
const workers = readdirSync(dist).filter((name) => name.endsWith("-worker.js"));
const superblock = new Uint8Array(4096);
readSync(openSync(process.argv[2]), superblock, 0, superblock.length, 65536);
for (const name of workers) {
  const workerData = name === "scrub-worker.js" ? 0 : { superblock, fsids: [], options: {} };
  const worker = new Worker(join(dist, name), { workerData });
  await once(worker, "message");
  await worker.terminate();
}
console.log(JSON.stringify({ clean, intact: files.intact, hasWorkers: workers.length > 0 }));
`;

/** Starts `browse` by the words that it is given, and fetches the page's parts and a file. */
const PAGE_USER = `
import { spawn } from "node:child_process";
import { once } from "node:events";
const [user, program, ...words] = process.argv.slice(1);
const stdio = ["ignore", "pipe", "inherit"];
const server = spawn(program, words, { env: { PATH: "" }, stdio, ...JSON.parse(user) });
const address = String((await once(server.stdout, "data"))[0]).trim();
const parts = ["", "page.js", "page.css", "icon.svg", "download?path=zstd/book.txt"];
try {
  for (const part of parts) console.log((await fetch(address + part)).status);
} finally {
  server.kill();
}
`;

const TYPED_USER = `
import { open, type Filesystem } from "btrfs-doctor";
const filesystem: Filesystem = await open(["disk.img"]);
export const size: number = (await filesystem.stat("/")).size;
// @ts-expect-error The types are not "any".
filesystem.format();
`;

const scratch = mkdtempSync(join(tmpdir(), "btrfs-doctor-install-"));
const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
let passed = 0;

function folderFor(name: string): string {
  const folder = mkdtempSync(join(scratch, `${name}-`));
  chmodSync(folder, 0o777);
  return folder;
}

function step<Result>(title: string, work: () => Result): Result {
  const start = performance.now();
  const result = work();
  console.log(`ok  ${title} (${((performance.now() - start) / 1000).toFixed(1)} s)`);
  passed++;
  return result;
}

function install(source: string, flags: readonly string[]): string {
  const folder = folderFor("project");
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  run("npm", ["install", ...QUIET_NPM, ...flags, source], { cwd: folder });
  return folder;
}

function tryCommand([program, ...first]: readonly string[]): void {
  const cwd = folderFor("work");
  const doctor = (...words: string[]): string =>
    run(program!, [...first, ...words], { cwd, env: { PATH: "" }, ...user });
  for (const each of images) assert.match(doctor("check", "--check-data-csum", each), /No damage/);
  assert.match(doctor("dump-tree", "-t", "fs", image), /name: a\.txt/);
  doctor("restore", "--threads", "1", image, "out");
  for (const file of FILES) {
    assert.ok(
      readFileSync(join(cwd, "out", file)).equals(readFileSync(join(expected, file))),
      file,
    );
  }
  const browse = [JSON.stringify(user), program!, ...first, "browse", "--no-open", image];
  const script = ["--input-type=module", "-e", PAGE_USER, "--"];
  assert.match(run(process.execPath, [...script, ...browse], { cwd }), /^(200\n){5}$/);
  run("cp", ["--sparse=always", image, "copy.img"], { cwd, ...user });
  doctor("check", "--init-extent-tree", "--yes", "--undo-file", "undo", "copy.img");
  assert.match(doctor("rescue", "undo", "--yes", "undo", "copy.img"), /^Done/m);
}

function tryProject(project: string, node: string): void {
  tryCommand([node, join(project, "node_modules/.bin/btrfs-doctor")]);
  const script = join(project, "use.js");
  writeFileSync(script, LIBRARY_USER);
  const answer = run(node, [script, image], { cwd: folderFor("work"), ...user });
  assert.deepEqual(JSON.parse(answer), { clean: true, intact: 2, hasWorkers: true });
}

/** A copy, since an ordinary user may not be able to reach root's own. */
function ownNode(): string {
  const folder = folderFor("node");
  cpSync(process.execPath, join(folder, "bin/node"));
  return folder;
}

chmodSync(scratch, 0o755);
const images = ["basic", ...OTHER_SAMPLES].map((name) => unpackSample(name, folderFor(name))[0]!);
const image = images[0]!;
const expected = join(scratch, "expected");

try {
  const tarball = step("npm pack holds only what is needed", () => {
    const packing = run("npm", ["pack", "--json", "--pack-destination", scratch], { cwd: PROJECT });
    const [{ filename, files }]: [{ filename: string; files: { path: string }[] }] =
      JSON.parse(packing);
    const strays = files.filter(({ path }) => !PACKED.test(path));
    assert.deepEqual(strays, []);
    return join(scratch, filename);
  });
  const paths = FILES.flatMap((file) => ["--path", file]);
  run(process.execPath, ["bin/btrfs-doctor.js", "restore", ...paths, image, expected], {
    cwd: PROJECT,
  });

  const full = install(tarball, ["--ignore-scripts"]);
  const bare = install(tarball, ["--ignore-scripts", "--omit=optional"]);
  assert.ok(existsSync(join(full, "node_modules/koffi")));
  assert.ok(!existsSync(join(bare, "node_modules/koffi")));
  const nodes = new Map<number, string>();
  for (const major of NODE_VERSIONS) {
    const isOwn = major === parseInt(process.versions.node) && major !== parseInt(BUNDLED_NODE);
    nodes.set(major, isOwn ? ownNode() : fetchNode(major, process.arch, folderFor("node")));
    const node = join(nodes.get(major)!, "bin/node");
    const version = run(node, ["--version"], {}).trim();
    step(`the tarball, scripts off, Node ${version}`, () => tryProject(full, node));
  }
  const oldest = join(nodes.get(NODE_VERSIONS[0]!)!, "bin/node");
  step("the same without native packages", () => tryProject(bare, oldest));

  step("the types resolve, with no other types installed", () => {
    writeFileSync(join(bare, "typed.ts"), TYPED_USER);
    const flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022"];
    run(
      join(PROJECT, "node_modules/.bin/tsc"),
      [...flags, "--lib", "es2022,dom", "--skipDefaultLibCheck", "typed.ts"],
      {
        cwd: bare,
      },
    );
  });

  step("a git URL", () => {
    const project = install(`git+${pathToFileURL(PROJECT).href}`, []);
    tryProject(project, oldest);
  });

  step("the rescue archive, with an empty PATH", () => {
    const node = nodes.get(parseInt(BUNDLED_NODE))!;
    const ingredients = { node, architecture: process.arch, scratch: folderFor("dist") };
    const archive = makeRescueArchive(scratch, ingredients);
    const stick = join(scratch, "a stick");
    mkdirSync(stick);
    run("tar", ["-xf", archive], { cwd: stick });
    const top = join(stick, basename(archive, ".tar.gz"));
    assert.ok(readdirSync(join(top, "node")).includes("LICENSE"));
    assert.match(readFileSync(join(top, "THIRD-PARTY.txt"), "utf8"), /^koffi .*: MIT/m);
    tryCommand([join(top, "btrfs-doctor")]);
  });
  console.log(`${passed} passed, 0 failed`);
} finally {
  run("sh", ["-c", 'chmod -R u+rwX "$0"; rm -rf "$0"', scratch], {});
}
