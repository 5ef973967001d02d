import { expect, test } from "vitest";
import { volatilityOf } from "../../src/devices/host/volatile-folders.ts";

const [TMPFS, OVERLAY, EXT4] = [0x01021994, 0x794c7630, 0xef53];

const table = `
overlay / overlay rw,lowerdir=/filesystem.squashfs,upperdir=/cow/upper,workdir=/cow/work 0 0
tmpfs /run tmpfs rw 0 0
overlay /usr overlay rw,lowerdir=/a,upperdir=/run/upper 0 0
/dev/sdb1 /media/my\\040disk ext4 rw 0 0
overlay /srv overlay rw,upperdir=/media/my\\040disk/upper,lowerdir=/a 0 0
/dev/zram0 /var ext4 rw 0 0
`;
const types = {
  cow: undefined,
  run: TMPFS,
  media: EXT4,
  var: EXT4,
  usr: OVERLAY,
  srv: OVERLAY,
  home: OVERLAY,
};

test.for([
  ["/run/a", /in memory only/],
  ["/var/tmp", /^would be held in memory/],
  ["/usr/share", /^would be held in memory/],
  ["/home/live", /on an overlay/],
  ["/media/my disk/journals", /^lasting$/],
  ["/srv", /^lasting$/],
])("on a live system, %s is judged by what takes its writes", ([folder, verdict]) => {
  const typeAt = (path) => types[path.split("/")[1]];
  const facts = { table, typeAt, exceedsMemory: () => false };
  expect(volatilityOf(folder, facts) ?? "lasting").toMatch(verdict);
});

test("a container's overlay on a real disk is not taken for memory", () => {
  const typeAt = (path) => types[path.split("/")[1]];
  expect(volatilityOf("/home/live", { table, typeAt, exceedsMemory: () => true })).toBeUndefined();
});
