/** A qcow2 image can keep earlier states of its disk. They are not read, but the user should know. */
import { roundUp } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { bytes, layout } from "../../ondisk/layout.ts";
import type { Accident } from "../accident.ts";
import { be32, be64 } from "../container/fields.ts";
import { bytesAt, structureAt, type Layer } from "../container/layer.ts";

const MOST_LISTED = 8;
const ALIGNMENT = 8;
const LENGTH_LIMIT = 2 ** 16;

/** The extra data, the ID and the name follow. */
const snapshotHeader = layout({
  l1Offset: be64,
  l1Count: be32,
  /** That of the ID in the upper half, and of the name in the lower. */
  lengths: be32,
  seconds: be32,
  nanoseconds: be32,
  machineState: bytes(12),
  extraLength: be32,
});

export function snapshotsIn(layer: Layer, offset: number, count: number): Accident[] {
  if (count === 0) return [];
  const listed: string[] = [];
  for (let at = offset; listed.length < Math.min(count, MOST_LISTED);) {
    const header = structureAt(layer.source, at, snapshotHeader);
    if (!header) break;
    const { lengths, extraLength, seconds } = header;
    const nameAt =
      at + snapshotHeader.byteLength + extraLength + Math.floor(lengths / LENGTH_LIMIT);
    const name = bytesAt(layer.source, nameAt, lengths % LENGTH_LIMIT);
    if (!name) break;
    const [day] = new Date(seconds * 1000).toISOString().split("T");
    listed.push(`"${displayName(name.subarray(0, 80))}" (${day})`);
    at = roundUp(nameAt + name.length, ALIGNMENT);
  }
  const rest = count > listed.length ? [`${count - listed.length} that are not listed here`] : [];
  const facts = {
    name: displayName(layer.source.name),
    snapshots: [...listed, ...rest].join(", "),
  };
  return [{ problem: problem("image-snapshots", facts) }];
}
