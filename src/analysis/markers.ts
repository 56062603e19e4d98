/** What Cadence puts before text that the author of a contract or transaction wrote. */
export const AUTHORED_TEXT = /(?<![\w`])(?:panic:|(?:assertion|pre-?condition|post-?condition) failed)/;

/** What Cadence puts before a list of call frames and errors. */
export const TRACE_OPENING = /(?:Execution|Parsing|Checking) failed:/;
