export { analyse, ANALYSIS_VERSION, type Analysis } from './analyse.js';
export { errorName } from './codes.js';
export type { Frame } from './frames.js';
