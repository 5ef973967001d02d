/** Reads a question of the page, and lets it through only in the shape that it must have. */
import type { IncomingMessage } from "node:http";
import { MIB } from "../../base/numbers.ts";
import type { InputOf, Questions } from "../protocol.ts";
import { Refusal } from "./guards.ts";

const LARGEST_BODY = 16 * MIB;
const MOST_ROWS = 1000;

type Test = (value: unknown) => boolean;

const flag: Test = (value) => typeof value === "boolean";
const number: Test = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const text: Test = (value) => typeof value === "string" && !value.includes("\0");
const path: Test = (value) => text(value) && !/[\u0100-\uffff]/.test(value as string);
const paths: Test = (value) => Array.isArray(value) && value.every(path);

const location = { path, deleted: flag };
const slice = { start: number, count: (value: unknown) => number(value) && +value! <= MOST_ROWS };
const order = {
  paths,
  excluded: paths,
  deleted: flag,
  snapshots: flag,
  overwrite: flag,
  folder: text,
};

const SHAPES: { [Name in keyof Questions]: Record<keyof InputOf<Name>, Test> } = {
  list: { ...location, ...slice },
  levels: location,
  subvolumes: {},
  file: location,
  locate: { subvolume: number, inode: number },
  versions: location,
  found: { ...slice, id: number },
  diagnosis: {},
  devices: {},
  spot: { devid: number, cell: number },
  trees: {},
  block: { address: number },
  hostFolder: { folder: text },
  restoreCommand: order,
  lastCommand: {},
  check: { verifyData: flag },
  search: { ...location, text, troubled: flag, readsAll: flag, onlyDeleted: flag, snapshots: flag },
  readAll: location,
  restore: order,
  restoreAgain: {},
  stop: { id: number },
};

export function isQuestion(name: string): name is keyof Questions {
  return Object.hasOwn(SHAPES, name);
}

export async function inputOf<Name extends keyof Questions>(
  name: Name,
  request: IncomingMessage,
): Promise<InputOf<Name>> {
  // No form can send this type, and no other site's script without asking first.
  if (request.headers["content-type"]?.split(";")[0] !== "application/json") {
    throw new Refusal(415, "A question is JSON.");
  }
  const body = await jsonIn(request);
  const fields = Object.entries<Test>(SHAPES[name]).map(([field, test]) => {
    if (!test(body?.[field])) throw new Refusal(400, `The question lacks a valid "${field}".`);
    return [field, body![field]];
  });
  return Object.fromEntries(fields);
}

async function jsonIn(request: IncomingMessage): Promise<Record<string, unknown> | null> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of request) {
    length += piece.length;
    if (length <= LARGEST_BODY) pieces.push(piece);
  }
  if (length > LARGEST_BODY) throw new Refusal(413, "The question is too long.");
  try {
    return JSON.parse(Buffer.concat(pieces).toString());
  } catch {
    throw new Refusal(400, "The question is not valid JSON.");
  }
}
