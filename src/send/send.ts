/** A subvolume as a stream for `btrfs receive`. Damage never ends it; a device that has gone does. */
import type { ByteString } from "../base/byte-string.ts";
import { sameBytes } from "../base/bytes.ts";
import type { Task } from "../base/task.ts";
import type { Namespace } from "../files/namespace.ts";
import type { Outcome } from "../restore/destination.ts";
import { findChanges, UnusableParent, type Change } from "./changes.ts";
import { sendAll } from "./full.ts";
import { IncrementalSend } from "./incremental.ts";
import { ParentOriginals } from "./parent-originals.ts";
import { Sender } from "./sender.ts";
import { Snapshot } from "./snapshot.ts";
import { SendAttribute, SendCommand, StreamWriter, type Protocol } from "./stream.ts";

export interface SendRequest {
  /** It starts at the subvolume's root directory, and so does the parent's. */
  readonly namespace: Namespace;
  readonly parent?: Namespace;
  /** What the receiver is to call it. */
  readonly name: ByteString;
  readonly protocol: Protocol;
  readonly compressedData: boolean;
  /** Must be done with the bytes when it returns. */
  readonly write: (bytes: Uint8Array) => void;
  readonly onOutcome: (outcome: Outcome) => void;
  /** Hears why the stream is a full one after all, as a predicate of the parent. */
  readonly onUnusableParent: (reason: string) => void;
}

export async function sendSubvolume(request: SendRequest, task: Task): Promise<void> {
  const { namespace, name, compressedData, onOutcome } = request;
  const child = new Snapshot(namespace);
  const base = request.parent && (await baseFor(child, request.parent, request, task));
  const { identity } = child;

  const stream = new StreamWriter(request.protocol, request.write);
  stream.begin(base ? SendCommand.SNAPSHOT : SendCommand.SUBVOL, name);
  stream.bytes(SendAttribute.UUID, identity.uuid).u64(SendAttribute.CTRANSID, identity.ctransid);
  if (base) {
    stream.bytes(SendAttribute.CLONE_UUID, base.parent.identity.uuid);
    stream.u64(SendAttribute.CLONE_CTRANSID, base.parent.identity.ctransid);
  }
  stream.end();

  // A receiver takes a clone with the stream's own UUID to come from the new subvolume.
  const canClone = base && !sameBytes(base.parent.identity.uuid, identity.uuid);
  const findOriginals = canClone ? new ParentOriginals(base.parent).find : undefined;
  const options = { subvolume: identity, compressedData, findOriginals, onOutcome };
  const sender = new Sender(stream, namespace.content, options, task);
  task.begin("Finding files", 0, "items");
  const total = base ? 0 : (await child.subvolume.totals()).bytes;
  task.begin("Sending", total);
  if (base) await new IncrementalSend(base.parent, child, sender).run(base.changes);
  else await sendAll(namespace, sender);
  sender.finish();
}

async function baseFor(
  child: Snapshot,
  namespace: Namespace,
  { onUnusableParent }: SendRequest,
  task: Task,
): Promise<{ parent: Snapshot; changes: Change[] } | undefined> {
  const parent = new Snapshot(namespace);
  try {
    return { parent, changes: await findChanges(parent, child, task) };
  } catch (error) {
    if (!(error instanceof UnusableParent)) throw error;
    onUnusableParent(error.message);
    return undefined;
  }
}
