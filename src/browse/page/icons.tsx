import type { VNode } from "preact";

const RING = "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18z";
const SHEET = "M6 3h8l5 5v13H6z M14 3v5h5";

/** Strokes on a square of 24. Each status has an outline of its own, so none needs its colour. */
const STROKES = {
  intact: `${RING} M8 12.5l2.7 2.7L16 9.5`,
  unread:
    "M10 3.2a9 9 0 0 1 4 0 M17.6 5a9 9 0 0 1 2.5 3.1 M21 12a9 9 0 0 1-.9 3.9 M17.6 19a9 9 0 0 1-3.6 1.8 M10 20.8a9 9 0 0 1-3.6-1.8 M3.9 15.9a9 9 0 0 1-.9-3.9 M3.9 8.1A9 9 0 0 1 6.4 5",
  suspect: "M12 2.5L21.5 12 12 21.5 2.5 12z M12 8v4.5 M12 15.8v.1",
  unverified: `${RING} M9.5 9.5a2.5 2.5 0 1 1 3.6 2.2c-.8.4-1.1.9-1.1 1.6 M12 16.6v.1`,
  damaged: "M12 3.5L22 20.5H2z M12 10v4.5 M12 17.5v.1",
  lost: "M8.3 3h7.4L21 8.3v7.4L15.7 21H8.3L3 15.7V8.3z M9 9l6 6 M15 9l-6 6",
  note: `${RING} M12 11v5.5 M12 7.7v.1`,
  file: SHEET,
  picture: "M3 5h18v14H3z M3 16l5-5 5 5 3-3 5 5 M15.5 9v.1",
  folder: "M3 5h6l2 3h10v11H3z",
  subvolume: "M12 3l8 4.5v9L12 21l-8-4.5v-9z M4 7.5l8 4.5 8-4.5 M12 12v9",
  snapshot: "M3.5 12a8.5 8.5 0 1 0 2.6-6.1L3.5 8.5 M3.5 4v4.5H8 M12 7.5V12l3 2",
  symlink: `${SHEET} M9.5 17l5-5 M11 12h3.5v3.5`,
  special: `${SHEET} M10 14.5h5`,
  disk: "M3 14l3-9h12l3 9v5H3z M3 14h18 M17 16.5v.1",
  lock: "M5.5 11h13v9.5h-13z M8.5 11V7.5a3.5 3.5 0 0 1 7 0V11",
  search: "M10.5 4a6.5 6.5 0 1 0 0 13a6.5 6.5 0 0 0 0-13z M15.5 15.5L20.5 20.5",
  download: "M12 4v11 M7.5 11l4.5 4.5 4.5-4.5 M4.5 20h15",
  close: "M6 6l12 12 M18 6L6 18",
  next: "M9.5 6l6 6-6 6",
  up: "M12 19V5 M6 11l6-6 6 6",
};

export type IconName = keyof typeof STROKES;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 24 24" aria-hidden="true">
      <path d={STROKES[name]} />
    </svg>
  );
}
