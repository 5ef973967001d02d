/** Trees, keys and addresses as the user types them. */
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { key, keysOf, KeyType, onlyKey, unsigned, type KeyRange } from "../../ondisk/key.ts";
import { objectIdOf, treeIdOf } from "../../print-tree/tree-names.ts";
import { parseInteger } from "../cli/command.ts";

const HIGHEST_TYPE = 255n;

export function parseTree(text: string): bigint {
  if (isNumber(text)) return parseWord(text, "--tree");
  const id = treeIdOf(text);
  if (id !== undefined) return unsigned(id);
  throw new StartError(
    `no tree is called "${displayName(text)}"; give a number, or a name such as root, extent or fs`,
  );
}

export function parseAddress(text: string): number {
  const address = Number(parseInteger(text, "--block"));
  if (Number.isSafeInteger(address)) return address;
  throw new StartError(`no block starts at ${text}: addresses lie below 2^53`);
}

/** "OBJECTID[,TYPE[,OFFSET]]", or a key as a dump prints it. What is left out can be anything. */
export function parseKeys(text: string): KeyRange {
  const parts = text.replace(/^\((.*)\)$/, "$1").split(/\s*,\s*|\s+/);
  const [objectText = "", typeText, offsetText] = parts;
  const objectid = isNumber(objectText) ? parseWord(objectText, "--key") : objectIdOf(objectText);
  if (objectid === undefined || parts.length > 3) {
    throw new StartError(`--key takes OBJECTID[,TYPE[,OFFSET]], not "${displayName(text)}"`);
  }
  if (typeText === undefined) return keysOf(objectid);
  const type = parseKeyType(typeText);
  if (offsetText === undefined) return keysOf(objectid, type);
  return onlyKey(key(objectid, type, parseWord(offsetText, "the offset of --key")));
}

function parseKeyType(text: string): number {
  const name = text.toUpperCase().replace(/^BTRFS_|_KEY$/g, "");
  if (Object.hasOwn(KeyType, name)) return KeyType[name as keyof typeof KeyType];
  if (/^\d/.test(text) && parseInteger(text, "a key type") <= HIGHEST_TYPE) return Number(text);
  throw new StartError(
    `there is no key type "${displayName(text)}"; give a number up to 255, or a name such as INODE_ITEM`,
  );
}

function isNumber(text: string): boolean {
  return /^-?\d/.test(text);
}

/** The special ids near 2^64 may be typed as negative numbers. */
function parseWord(text: string, what: string): bigint {
  return /^-\d{1,3}$/.test(text) ? unsigned(BigInt(text)) : parseInteger(text, what);
}
