/**
 * A sample is a zip file. `index.json` gives each device's size and where its non-zero runs lie,
 * `devN.img` holds those runs end to end, and `present.json` and `deleted.json` are manifests.
 */
import {
  ftruncateSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Unzipped, unzipSync, type Zippable, zipSync } from "fflate";
import { remembered } from "../src/base/once.ts";
import type { Manifest } from "./manifest.ts";
import { visitNonZeroFileBlocks } from "./sparse.ts";
import { withFile } from "./system-calls.ts";

const FORMAT_VERSION = 1;
const samplesFolder = fileURLToPath(new URL(".", import.meta.url));

export interface SampleDevice {
  name: string;
  size: number;
  runs: { offset: number; bytes: Uint8Array }[];
}

export interface SampleManifests {
  /** What a mount of subvolume 5 shows. */
  present: Manifest;
  /** What was deleted shortly before the end, as it last was. */
  deleted?: Manifest;
}

interface Index {
  version: number;
  devices: { name: string; size: number; runs: { offset: number; length: number }[] }[];
}

function archivePath(name: string): string {
  return join(samplesFolder, `${name}.zip`);
}

/** The tests ask for the same few samples thousands of times. */
const unzipped = new Map<string, Unzipped>();

function readMember(name: string, member: string): Uint8Array {
  const members = remembered(unzipped, name, () => unzipSync(readFileSync(archivePath(name))));
  if (!members[member]) throw new Error(`The sample ${name} holds no ${member}`);
  return members[member];
}

function readJsonMember<Value>(name: string, member: string): Value {
  return JSON.parse(new TextDecoder().decode(readMember(name, member))) as Value;
}

export function sampleNames(): string[] {
  const archives = readdirSync(samplesFolder).filter((file) => file.endsWith(".zip"));
  return archives.map((file) => basename(file, ".zip")).sort();
}

/** The devices of a sample, in memory. Runs are sorted, aligned to 4 KiB and not to be edited. */
export function readSample(name: string): SampleDevice[] {
  const index = readJsonMember<Index>(name, "index.json");
  if (index.version !== FORMAT_VERSION) {
    throw new Error(`The sample ${name} has the unknown format ${index.version}`);
  }
  return index.devices.map((device) => {
    const packed = readMember(name, device.name);
    let end = 0;
    const runs = device.runs.map(({ offset, length }) => {
      end += length;
      return { offset, bytes: packed.subarray(end - length, end) };
    });
    return { ...device, runs };
  });
}

/** Writes the devices of a sample as sparse files, and returns their paths. */
export function unpackSample(name: string, folder: string): string[] {
  mkdirSync(folder, { recursive: true });
  return readSample(name).map((device) => {
    const path = join(folder, device.name);
    withFile(path, "w", (descriptor) => {
      ftruncateSync(descriptor, device.size);
      for (const { offset, bytes } of device.runs) {
        writeSync(descriptor, bytes, 0, bytes.length, offset);
      }
    });
    return path;
  });
}

export function sampleManifest(name: string, which: keyof SampleManifests = "present"): Manifest {
  return readJsonMember(name, `${which}.json`);
}

/** Stores a sample, and returns the size of its archive. */
export function packSample(name: string, paths: string[], manifests: SampleManifests): number {
  const members: Zippable = {};
  const devices = paths.map((path) => {
    const runs: Index["devices"][number]["runs"] = [];
    const blocks: Buffer[] = [];
    visitNonZeroFileBlocks(path, (offset, block) => {
      const last = runs.at(-1);
      if (last && last.offset + last.length === offset) last.length += block.length;
      else runs.push({ offset, length: block.length });
      blocks.push(Buffer.from(block));
    });
    members[basename(path)] = Buffer.concat(blocks);
    return { name: basename(path), size: statSync(path).size, runs };
  });
  const index: Index = { version: FORMAT_VERSION, devices };
  for (const [member, value] of Object.entries({ index, ...manifests })) {
    members[`${member}.json`] = Buffer.from(JSON.stringify(value));
  }
  const archive = zipSync(members, { level: 9 });
  writeFileSync(archivePath(name), archive);
  unzipped.delete(name);
  return archive.length;
}
