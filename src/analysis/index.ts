export { analyse, ANALYSIS_VERSION, outline, type Analysis, type Outline } from './analyse.js';
export { errorName } from './codes.js';
export type { Frame } from './frames.js';
