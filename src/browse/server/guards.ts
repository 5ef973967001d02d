/** Who may ask, and what a browser may do with the answers. */
import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";

const OWN_NAMES = ["127.0.0.1", "localhost"];

/** A request that gets no answer but this status and sentence. */
export class Refusal extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** For every response. Whatever is not the page itself can neither run nor load anything. */
export const SAFE_HEADERS = {
  "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'; sandbox",
  "X-Content-Type-Options": "nosniff",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Cross-Origin-Opener-Policy": "same-origin",
  // The token is part of every address.
  "Referrer-Policy": "same-origin",
  "Cache-Control": "no-store",
};

export const PAGE_POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "media", "connect"].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** Another Host is a name that was made to lead here, and another Origin is another site's page. */
export function refuseStrangers({ headers }: IncomingMessage, port: number): void {
  const { host = "", origin } = headers;
  if (!OWN_NAMES.some((name) => new URL(`http://${name}:${port}`).host === host)) {
    throw new Refusal(
      403,
      `This page answers only as 127.0.0.1:${port}. Over SSH, use that port at both ends.`,
    );
  }
  const isForeign = ["cross-site", "same-site"].includes(String(headers["sec-fetch-site"]));
  const isLinkFollowed = headers["sec-fetch-dest"] === "document";
  if ((origin !== undefined && origin !== `http://${host}`) || (isForeign && !isLinkFollowed)) {
    throw new Refusal(403, "This page does not answer other sites.");
  }
}

export function isSecret(given: string, secret: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(secret)];
  return a.length === b.length && timingSafeEqual(a, b);
}
