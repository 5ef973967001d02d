import { testExamples } from "./run-examples.ts";
import { SCENES, SLOW_PAGES } from "./scenes.ts";

testExamples(Object.keys(SCENES).filter((page) => !SLOW_PAGES.includes(page)));
