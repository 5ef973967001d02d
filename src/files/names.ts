export * from "../ondisk/links.ts";
