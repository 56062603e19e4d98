// Writes flags.md from the option table. With --check, fails if the file is out of date instead.
import { readFileSync, writeFileSync } from 'node:fs';
import { format } from 'prettier';
import { flagOf, OPTION_GROUPS, optionsIn, titleOf } from '../dist/config/options.js';
import { COMMANDS } from '../dist/cli/commands.js';

const FILE = 'flags.md';
const code = (text) => `\`${text.replaceAll('|', '\\|')}\``;

function section(group) {
  const commands = Object.keys(COMMANDS).filter((name) => COMMANDS[name].groups.includes(group));
  const rows = optionsIn([group]).map(([name, { type, help, default: fallback }]) => {
    const flag = [`--${flagOf(name)}`, type.placeholder].filter(Boolean).join(' ');
    return `| ${code(flag)} | ${fallback ? code(fallback) : ''} | ${help} |`;
  });
  const table = ['| Flag | Default | Meaning |', '|-|-|-|', ...rows].join('\n');
  return `## ${titleOf(group)}\n\nFor ${commands.map(code).join(', ')}.\n\n${table}`;
}

const page = `<!-- Made from src/config/options.ts by \`make flags\`. -->

# Commands and flags

| Command | Does |
|-|-|
${Object.entries(COMMANDS)
  .map(([name, { summary, argument }]) => `| ${code(argument ? `${name} ${argument}` : name)} | ${summary} |`)
  .join('\n')}

Results go to stdout, and logs to stderr. The exit status is 0 for done, 1 for not found, incomplete or failed, and 2 for wrong use.

[The manual](docs/operating.md#settings) says how to give a setting as a flag, as a variable or in a file, and which forms its value may have.

${OPTION_GROUPS.map(section).join('\n\n')}
`;

const text = await format(page, { parser: 'markdown', printWidth: 110 });
if (!process.argv.includes('--check')) {
  writeFileSync(FILE, text);
} else if (readFileSync(FILE, 'utf8') !== text) {
  console.error(`${FILE} is out of date; run "make flags"`);
  process.exit(1);
}
