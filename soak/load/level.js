// The rule for "memory is level".

/** Caches fill and code is compiled during this share of the samples, which is left out. */
const WARM_UP = 0.4;

/** How much each measure may grow, from the first third of the other samples to the last. */
export const MEASURES = {
  heap: { what: 'heap and buffers after a collection, MiB', mostGrowth: 3 },
  resident: { what: 'resident memory without mapped files, MiB', mostGrowth: 32 },
  handles: { what: 'active handles and timers', mostGrowth: 15 },
  descriptors: { what: "file descriptors, without LevelDB's tables", mostGrowth: 15 },
};

/** Of the lowest samples: a compaction or a retry under way raises one, and only a leak raises all. */
export function trendsIn(samples) {
  const warm = samples.slice(Math.round(samples.length * WARM_UP));
  const third = Math.floor(warm.length / 3);
  return Object.entries(MEASURES).map(([name, { what, mostGrowth }]) => {
    const [early, late] = [warm.slice(0, third), warm.slice(-third)].map((some) =>
      Math.min(...some.map((sample) => sample[name])),
    );
    return { what, early, late, isLevel: late - early <= mostGrowth };
  });
}
