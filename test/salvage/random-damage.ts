/** The kinds of damage that salvage must cope with. Each harms a Wreck, and says what it did. */
import { KIB, MIB } from "../../src/base/numbers.ts";
import { isSubvolumeId, TreeId } from "../../src/ondisk/key.ts";

const TREES = ["ROOT", "CHUNK", "EXTENT", "DEV", "CSUM", "FREE_SPACE"];

function some(random, blocks, most) {
  const count = blocks.length > 0 ? random.between(1, most) : 0;
  return Array.from({ length: count }, () => random.pick(blocks));
}

function titleOf(blocks) {
  return blocks
    .map(({ address, owner, level }) => `${address} (tree ${owner}, level ${level})`)
    .join(", ");
}

function losing(wreck, blocks) {
  wreck.lose(blocks);
  return `lost ${titleOf(blocks)}`;
}

const ofFiles = ({ owner }) => isSubvolumeId(owner);
const isNode = ({ level }) => level > 0;

const KINDS = [
  (wreck) => wreck.loseSuperblocks() && "no superblock",
  (wreck) => wreck.eraseMagic() && "magic erased",
  (wreck, random) => {
    const devid = random.pick([...wreck.patches.keys()]);
    return wreck.loseSuperblocks([devid]) && `no superblock on device ${devid}`;
  },
  (wreck, random) => {
    const devid = random.pick([...wreck.patches.keys()]);
    const size = random.pick([1, 8, 16, 24, 32, 40, 70]);
    return wreck.zero(devid, 0, size * MIB) && `first ${size} MiB of device ${devid}`;
  },
  (wreck, random) => {
    const { devid, offset } = random.pick(wreck.copiesOf(random.pick(wreck.live).address));
    const length = random.between(1, 64) * 4 * KIB;
    return (
      wreck.write(devid, offset, random.noise(length)) &&
      `noise on device ${devid} at ${offset}+${length}`
    );
  },
  (wreck) => wreck.loseTrees(TreeId.CHUNK) && "every CHUNK tree",
  (wreck) => wreck.loseTrees(TreeId.ROOT) && "every ROOT tree",
  (wreck, random) => {
    const name = random.pick(TREES);
    return wreck.loseTrees(TreeId[name]) && `every ${name} tree`;
  },
  (wreck, random) => {
    const name = random.pick(TREES);
    return wreck.loseTops(TreeId[name]) && `top of ${name}`;
  },
  (wreck, random) => {
    const { owner } = random.pick(wreck.live.filter(ofFiles));
    const nodes = wreck.found.filter((block) => block.owner === owner && isNode(block));
    return wreck.lose(nodes) && `every node of tree ${owner}`;
  },
  (wreck, random) => losing(wreck, some(random, wreck.live.filter(isNode), 3)),
  (wreck, random) => losing(wreck, some(random, wreck.live.filter(ofFiles), 3)),
  (wreck, random) => losing(wreck, some(random, wreck.live, 6)),
  (wreck, random) => {
    const rootPointers = wreck.live.filter((block) => isNode(block) || block.owner === TreeId.ROOT);
    const block = random.pick(random.oneIn(3) ? wreck.live : rootPointers);
    return wreck.makeStale(block) && `stale ${titleOf([block])}`;
  },
  (wreck, random) => {
    const block = random.pick(wreck.live);
    // Later bits are found too, but a search for them takes long with a slow checksum.
    const bit = random.between(0, 8 * KIB);
    return wreck.flip(block, bit) && `bit ${bit} of ${titleOf([block])}`;
  },
];

/** Up to `most` kinds at once. */
export function harmAtRandom(wreck, random, most) {
  return some(random, KINDS, most).map((harm) => harm(wreck, random));
}
