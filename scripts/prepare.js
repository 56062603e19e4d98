// npm's `prepare` hook, which is what builds the package when it is installed from a git URL.
// npm also runs it for `ci`, `pack`, `link` and `npx`, and twice for a git URL, so it builds only what is not there.
import { existsSync } from 'node:fs';

const { npm_command: command, npm_config_global: isGlobal } = process.env;

// After `npm ci`, make or the Dockerfile builds.
if (command === 'ci' || existsSync('dist/cli/main.js')) process.exit(0);

if (existsSync('node_modules/typescript')) {
  await import('./build.js');
} else if (isGlobal === 'true') {
  // npm hands --global down to the install that should bring the clone its tools. That brings none,
  // and puts a link to the clone where the package is being unpacked, so fetching them here is no cure.
  console.error(
    'npm cannot build a package while it installs it with --global. Make a tarball first, with\n' +
      '`npm pack <git URL>`, or `npm ci && npm pack` in a checkout, and install that.',
  );
  process.exit(1);
} else {
  console.warn('flow-tx-errors is not built, as that needs the dev dependencies: npm ci && npm run build');
}
