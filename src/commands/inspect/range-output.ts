/** The file of `map-logical -o`, where "-" is stdout. */
import { StartError } from "../../base/start-error.ts";
import { counted, displayName } from "../../base/wording.ts";
import type { Output } from "../../devices/host/source-guard.ts";
import type { Inspection } from "../../inspect/inspection.ts";
import { readParts, type RangePart } from "../../inspect/logical-range.ts";
import { openArchive, refuseIfSource, statusOf } from "../restore/output-files.ts";
import { warn } from "../terminal/terminal.ts";

export function checkedOutput(typed: string, inputs: readonly string[]): Output {
  const path = typed === "-" ? "/dev/stdout" : typed;
  refuseIfSource(path, "output", inputs);
  return { what: "the output", path };
}

export async function saveRange(
  inspection: Inspection,
  parts: readonly RangePart[],
  copy: number | undefined,
  path: string,
): Promise<void> {
  const members = [...inspection.volume.members.values()];
  const old = path === "-" ? undefined : statusOf(path);
  if (old?.isFile() && old.size > 0 && members.some(({ device }) => "layer" in device.placement)) {
    throw new StartError(
      `${displayName(path)} is there already, and may be a backing file; give --output a new name`,
    );
  }
  const file = openArchive(path);
  let isWhole = false;
  try {
    const unverified = await readParts(inspection, parts, copy, file.write);
    if (unverified > 0) {
      warn(`no checksum vouches for ${counted(unverified, "byte")} of the output`);
    }
    isWhole = true;
  } finally {
    file.close(isWhole);
  }
  const ends = parts.map(({ logical, length }) => logical + length);
  if (parts.some(({ logical }, index) => index > 0 && logical !== ends[index - 1])) {
    warn("the output leaves out the free space between the extents");
  }
}
