// Made-up messages in the layouts that nodes print.
export const TX = '5a'.repeat(32);
export const VAULT = '1f2e3d4c5b6a7980.AcornVault';
export const SHOP = '0a9b8c7d6e5f4031.BirchShop';
export const FEES = 'c0ffee0123456789.Fees';
export const INNOCENT = 'deadbeef00112233.Innocent';

export const FOOTER =
  '\nWas this error unhelpful?\nConsider suggesting an improvement here: https://example.org/issues.\n';

export const idOf = (location: string): string => `A.${location}`;

export function frame(location: string, source = 'self.step()', line = 12, hint = ''): string {
  const gutter = ' '.repeat(String(line).length);
  return `${gutter}--> ${location}:${line}:4\n${gutter} |\n${line} |     ${source}\n${gutter} |     ^^^^${hint}\n`;
}

export function error(headline: string, at = frame(VAULT)): string {
  return `error: ${headline}\n${at}`;
}

/** The oldest layout, which has no code. */
export function trace(...blocks: string[]): string {
  return `Execution failed:\n${blocks.join('\n')}`;
}

export function unwrapped(...blocks: string[]): string {
  return `[Error Code: 1101] cadence runtime error ${trace(...blocks)}`;
}

export function executeBullet(...blocks: string[]): string {
  return `transaction execute failed: [Error Code: 1101] cadence runtime error: ${trace(...blocks)}`;
}

export function wrapper(code: number, ...bullets: string[]): string {
  const count = bullets.length === 1 ? '1 error' : `${bullets.length} errors`;
  return `[Error Code: ${code}] error caused by: ${count} occurred:\n\t* ${bullets.join('\n\t* ')}\n\n`;
}

export function current(...blocks: string[]): string {
  return wrapper(1101, executeBullet(...blocks));
}

export const FEE_BULLET = `[Error Code: 1109] failed to deduct 27 transaction fees from 00aa11bb22cc33dd: ${trace(
  error('pre-condition failed: the payer is short', frame(FEES)),
)}`;

/** An error of a contract that the node called on the transaction's behalf. */
export function nested(...blocks: string[]): string {
  return current(error(`[Error Code: 1101] cadence runtime error: ${trace(...blocks)}`, frame(TX)));
}

export const COPIES: Readonly<Record<string, (text: string) => string>> = {
  'CRLF line ends': (text) => text.replaceAll('\n', '\r\n'),
  'lost tabs': (text) => text.replaceAll('\t', ''),
  'lost indents': (text) => text.replace(/^[ \t]+/gm, ''),
  'an added indent': (text) => text.replace(/^/gm, '    '),
  'spaces for line breaks': (text) => text.replaceAll('\n', ' '),
  'no line breaks': (text) => text.replaceAll('\n', ''),
  'collapsed white space': (text) => text.replace(/\s+/g, ' '),
  'JSON escapes': (text) => JSON.stringify(text).slice(1, -1),
  "a client's prefix": (text) => `execution error code 1: ${text}`,
};

const SIGNATURE = 'public key 2 on account 00aa11bb22cc33dd does not have a valid signature';

export const SAMPLES = {
  panic: current(frame(TX), frame(SHOP, 'vault.take(amount)', 104), error('panic: 7.5 acorns short')),
  script: wrapper(1101, `[Error Code: 1101] cadence runtime error: ${trace(error('panic: no shop'))}`),
  sequenceNumber: wrapper(
    1007,
    'checking sequence number failed: [Error Code: 1007] invalid proposal key: public key 1 on account 00aa11bb22cc33dd has sequence number 9, but given 8',
  ),
  signature: wrapper(
    1009,
    `transaction verification failed: [Error Code: 1006] invalid proposal key: ${SIGNATURE}: [Error Code: 1009] invalid envelope key: ${SIGNATURE}: signature is not valid`,
  ),
  argument: wrapper(
    1052,
    executeBullet(
      error(
        'invalid argument at index 1: [Error Code: 1052] transaction arguments are invalid',
        `--> ${TX}\n`,
      ),
    ),
  ),
  limit: wrapper(1110, executeBullet(frame(TX), error('[Error Code: 1110] computation exceeds limit (500)'))),
  twoBullets: wrapper(1101, executeBullet(frame(TX), error('panic: closed', frame(SHOP))), FEE_BULLET),
  checker: current(
    error(
      'cannot find type in this scope: `Twig`',
      frame(SHOP, 'let t: Twig', 3, ' not found in this scope'),
    ),
    error('cannot infer type', frame(VAULT)),
  ),
  deployment: current(
    error('cannot deploy invalid contract', frame(TX)),
    error('mismatched types', frame(SHOP, 'return self.price', 40, ' expected `Int`, got `String`')),
    error('loss of resource', frame(SHOP)),
  ),
  brokenImport: current(
    error(`error getting program ${SHOP}: Parsing failed:`, error('`pub` is not a keyword', frame(SHOP))),
    `--> ${SHOP}\n`,
  ),
  hints: current(error('overflow'), '  See documentation at: https://example.org/numbers\n', FOOTER),
  unwrapped: unwrapped(error('post-condition failed: the total changed')),
  innerCode: unwrapped(
    error('[Error Code: 1054] location (./a.cdc) is not a valid location', '--> ./a.cdc\n'),
  ),
  oneLine: '[Error Code: 1201] account not found for address 00aa11bb22cc33dd',
  frameUnderCode: `[Error Code: 1300] evm runtime error: out of gas\n${frame(VAULT)}`,
  uncoded: trace(error('assertion failed: not yours', frame(TX))),
  sentence: 'the transaction has expired',
} as const;
