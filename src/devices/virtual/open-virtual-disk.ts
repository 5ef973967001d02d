/** Recognises virtual disks, and decides which of the files that they name may be read. */
import { realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, relative, resolve, sep, win32 } from "node:path";
import { errorCode, StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import type { Accident } from "../accident.ts";
import { Layer, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { isRawDisk } from "../host/raw-disk.ts";
import { qcow2 } from "./qcow2.ts";
import { vdi } from "./vdi.ts";
import { vhd } from "./vhd.ts";
import { vhdx } from "./vhdx.ts";
import type { Companions, VirtualFormat } from "./virtual-disk.ts";
import { vmdk } from "./vmdk.ts";

const FORMATS: readonly VirtualFormat[] = [qcow2, vmdk, vhdx, vdi, vhd];
const MAX_BACKING_FILES = 255;

export interface Surroundings {
  /** The file that the image came from; undefined for one inside another container. */
  readonly path: string | undefined;
  readonly allowedFolders: readonly string[];
  readonly openFile: (path: string) => Device;
  readonly warn: Warn;
}

export interface VirtualDisk {
  readonly device: Device;
  /** "qcow2 image on base.qcow2" */
  readonly description: string;
}

export function openVirtualDisk(image: Device, around: Surroundings): VirtualDisk | undefined {
  const allowed = around.allowedFolders.map(realFolder);
  // The neighbours of a block device are the machine's other disks.
  const hasFolder =
    around.path !== undefined && !isRawDisk(around.path) && statSync(around.path).isFile();
  const ownFolder = hasFolder ? dirname(realpathSync(around.path)) : undefined;
  const chain = hasFolder ? [realpathSync(around.path)] : [];
  const backingNames: string[] = [];
  /** Those of every image in the chain. */
  const accidents: Accident[] = [];

  function mayRead(path: string): boolean {
    if (allowed.some((folder) => isInside(path, folder))) return true;
    return ownFolder !== undefined && isInside(path, ownFolder) && statSync(path).isFile();
  }

  /** Images are moved with their files, so a name that leads nowhere is tried without its folders. */
  function follow(layer: Layer, name: string, role: string, folder: string | undefined): string {
    const folders = folder === undefined ? allowed : [folder, ...allowed];
    const candidates = [
      ...folders.map((each) => resolve(each, name)),
      ...folders.map((each) => join(each, win32.basename(name))),
    ]
      .filter((path) => mayLookAt(path, ownFolder ? [ownFolder, ...allowed] : allowed))
      .flatMap((path) => realPathOf(path) ?? []);
    const path = candidates.find(mayRead);
    if (path) return path;
    const fault =
      candidates.length > 0 ? "lies outside the image's folder" : "is not in the image's folder";
    throw layer.error(
      `needs the ${role} ${displayName(name)}, which ${fault}; ` +
        "--allow-folder names another folder to read it from",
    );
  }

  function open(device: Device, format: VirtualFormat, folder: string | undefined): Device {
    const layer = new Layer(format.kind, device, around.warn);
    const companions: Companions = {
      file: (name, role) => around.openFile(follow(layer, name, role, folder)),
      disk(name) {
        const path = follow(layer, name, "backing file", folder);
        layer.require(!chain.includes(path), "its chain of backing files is a loop");
        layer.require(chain.length <= MAX_BACKING_FILES, "its chain of backing files is too long");
        chain.push(path);
        backingNames.push(displayName(win32.basename(name)));
        const file = around.openFile(path);
        const inner = formatOf(file);
        return inner ? open(file, inner, dirname(path)) : file;
      },
    };
    const disk = format.open(layer, companions);
    accidents.push(...(disk.accidents ?? []));
    return disk;
  }

  const format = formatOf(image);
  if (!format) return undefined;
  const device = { ...open(image, format, ownFolder), accidents };
  return { device, description: [format.kind, ...backingNames].join(" on ") };
}

/** To Windows, such a path names a server or a disk, and a mere look at it logs in there or opens it. */
export function mayLookAt(path: string, folders: readonly string[]): boolean {
  const isAbove = (folder: string): boolean =>
    path.toLowerCase().startsWith(win32.join(folder, "\\").toLowerCase());
  return !path.startsWith("\\\\") || folders.some(isAbove);
}

function formatOf(device: Device): VirtualFormat | undefined {
  return FORMATS.find((format) => format.matches(device));
}

function realFolder(folder: string): string {
  const path = realPathOf(folder);
  if (path && statSync(path).isDirectory()) return path;
  throw new StartError(`--allow-folder takes a folder, and ${displayName(folder)} is none`);
}

/** With symlinks resolved, which could otherwise lead out of a folder. */
function realPathOf(path: string): string | undefined {
  try {
    return realpathSync(path);
  } catch (error) {
    if (errorCode(error)) return undefined;
    throw error;
  }
}

function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way !== "" && way.split(sep)[0] !== ".." && !isAbsolute(way);
}
