/** The tree of folders, open along the current path, and the subvolumes. */
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Level, SubvolumeLink } from "../../protocol.ts";
import { Icon, type IconName } from "../icons.tsx";
import { hrefOf, type Route } from "../route.ts";
import { useAnswer } from "../server.ts";
import { EVERYTHING } from "../view.ts";
import { count, moment } from "../wording.ts";

const SHOWN_AT_FIRST = 8;
const DEEPEST = 32;

export function Sidebar({ levels, route }: { levels: readonly Level[]; route: Route }): VNode {
  const { answer: all = [] } = useAnswer("subvolumes", {});
  const subvolumes = all.filter(({ isSnapshot }) => !isSnapshot).reverse();
  const snapshots = all.filter(({ isSnapshot }) => isSnapshot);
  return (
    <nav class="sidebar" aria-label="Folders">
      <Place {...EVERYTHING} icon="disk" route={route} />
      <Branch levels={levels.slice(0, DEEPEST)} route={route} />
      <Group title="Subvolumes" icon="subvolume" places={subvolumes} route={route} />
      <Group title="Snapshots" icon="snapshot" places={snapshots} route={route} />
    </nav>
  );
}

function Branch({ levels, route }: { levels: readonly Level[]; route: Route }): VNode | null {
  const [level, ...below] = levels;
  if (!level?.folders.length) return null;
  return (
    <ul class="branch">
      {level.folders.map((folder) => (
        <li key={folder.path}>
          <Place {...folder} icon="folder" route={route} />
          {below[0]?.path === folder.path && <Branch levels={below} route={route} />}
        </li>
      ))}
      {level.hasMore && (
        <li>
          <a class="quiet" href={hrefOf({ path: level.path, deleted: route.deleted })}>
            More…
          </a>
        </li>
      )}
    </ul>
  );
}

function Group(props: {
  title: string;
  icon: IconName;
  places: readonly SubvolumeLink[];
  route: Route;
}): VNode | null {
  const { title, icon, places, route } = props;
  const [shown, setShown] = useState(SHOWN_AT_FIRST);
  if (places.length === 0) return null;
  return (
    <>
      <h2>{title}</h2>
      <ul>
        {places.slice(0, shown).map((place) => (
          <li>
            <Place
              {...place}
              icon={icon}
              route={route}
              date={place.isSnapshot && moment(place.created)}
            />
          </li>
        ))}
      </ul>
      {places.length > shown && (
        <button class="link" onClick={() => setShown(Infinity)}>
          Show all {count(places.length)}
        </button>
      )}
    </>
  );
}

function Place(props: {
  name: string;
  path: string;
  icon: IconName;
  route: Route;
  date?: string | false;
}): VNode {
  const { name, path, icon, route, date } = props;
  return (
    <a
      href={hrefOf({ path, deleted: route.deleted })}
      aria-current={path === route.path ? "location" : undefined}
      title={name}
    >
      <Icon name={icon} />
      <span class="names">
        <bdi>{name}</bdi>
        {date && <span class="quiet">{date}</span>}
      </span>
    </a>
  );
}
